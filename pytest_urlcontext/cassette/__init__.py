"""Our cassette file: its contents, loading and saving, which test owns it, and matching requests against it."""
