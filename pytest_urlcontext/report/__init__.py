"""Calls, results and changes, for people and for programs."""
