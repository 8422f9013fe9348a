"""`urlcontext check`: its arguments, what it asks the user, and what it prints."""
