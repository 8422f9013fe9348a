"""Comparing results, and showing them: as text on a terminal, and as JSON, Markdown and HTML reports."""

REPORT_SUFFIXES = (".json", ".md", ".html", ".csv")
