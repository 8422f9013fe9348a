"""Putting exchanges together: each exchange is a hop, hops make calls, and calls make turns."""
