"""Our own requests to a web site: to find its pages, and to see why one was not read."""
