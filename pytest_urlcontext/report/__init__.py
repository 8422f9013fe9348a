"""Calls, results and changes, for people and for programs."""

REPORT_SUFFIXES = (".json", ".md", ".html")
