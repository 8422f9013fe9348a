"""Comparing two runs, and classifying what changed. Nothing here touches a file, clock or socket."""

DEFAULT_TOLERANCE = 0.10
"""The share by which tool tokens or a page's size may move in a comparison."""
