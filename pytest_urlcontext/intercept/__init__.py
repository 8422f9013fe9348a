"""Seeing requests, and handing back responses: a file for each HTTP library. It knows no cassette."""
