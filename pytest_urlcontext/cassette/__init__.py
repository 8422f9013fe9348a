"""The file: its formats, loading, saving and names; and finding the response to a request."""
