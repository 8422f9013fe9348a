"""Our cassette file: its contents, formats, loading, saving and names."""
