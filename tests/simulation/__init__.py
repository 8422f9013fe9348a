"""Made-up worlds, in which the product is checked against what is known to be true. See docs/contributing.md."""
