"""The end of a run: the summary, reports and unused cassettes."""
