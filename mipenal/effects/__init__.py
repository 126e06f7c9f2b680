"""Effects on the scale of the outcome."""
