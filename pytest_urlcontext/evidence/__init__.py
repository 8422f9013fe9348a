"""What a model call showed: calls, retrievals, statuses and URLs. Nothing here touches a file, clock or socket."""
