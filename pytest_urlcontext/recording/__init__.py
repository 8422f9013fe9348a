"""Cassettes, and the interception of model traffic that records and replays them."""
