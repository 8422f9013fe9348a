"""Finding the stored response to a request, and explaining why there is none."""
