"""Seeing requests and handing back responses, with a module for each HTTP library. Nothing here knows a cassette."""
