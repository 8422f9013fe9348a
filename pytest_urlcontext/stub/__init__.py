"""Scripted answers in place of Gemini, for outcomes that cannot be provoked live."""
