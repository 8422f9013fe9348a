"""Two runs in, classified changes out. Pure."""

DEFAULT_TOLERANCE = 0.10
