"""The model APIs: telling which API a request is for, and reading each API's requests and responses."""
