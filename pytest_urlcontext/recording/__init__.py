"""Who answers a model request, and the log of one test's or one shared fixture's calls."""
