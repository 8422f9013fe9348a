"""Sending for real: the pace, retries and quota."""
