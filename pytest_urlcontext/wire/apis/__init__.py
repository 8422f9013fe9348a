"""The model APIs: which requests are theirs, and a reader for the requests and responses of each."""
