"""Showing calls, results and changes: as text on a terminal, and as JSON, Markdown and HTML reports."""

REPORT_SUFFIXES = (".json", ".md", ".html", ".csv")
