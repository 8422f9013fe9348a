"""One check for each marker: calls in, verdict out. Nothing here touches a file, clock or socket."""
