"""One test of ours, from its set-up to its report."""
