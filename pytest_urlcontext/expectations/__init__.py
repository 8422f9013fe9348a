"""One check for each marker: calls in, verdict out. Pure."""
