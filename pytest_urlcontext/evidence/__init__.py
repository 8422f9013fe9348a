"""What a model call showed: calls, retrievals, statuses and URLs. Pure."""
