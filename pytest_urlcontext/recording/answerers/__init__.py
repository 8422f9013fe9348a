"""A class for each party that can answer a model request, and the ledger that they all write in."""
