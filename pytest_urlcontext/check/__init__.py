"""`urlcontext check`: from a list of URLs to a table of what the model can read, and to a spec."""
