"""Putting exchanges together: each is a hop, hops make calls, and calls make turns."""
