"""HTTP exchanges in, calls out: one small reader for each API. Pure."""
