"""Reading what went over the wire, in three steps: `http`, then `apis`, then `calls`. Pure."""
