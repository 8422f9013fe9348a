"""Two runs in, classified changes out. Pure."""
