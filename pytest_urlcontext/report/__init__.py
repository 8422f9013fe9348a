"""Comparing results, and showing them: as text on a terminal, and as JSON, Markdown and HTML reports."""

REPORT_SUFFIXES = (".json", ".md", ".html", ".csv")


DEFAULT_TOLERANCE = 0.10
"""The share by which tool tokens or a page's size may move in a comparison."""
