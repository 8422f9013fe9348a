"""The report about pages, from `urlcontext check` and from a folder that it saved alike."""
