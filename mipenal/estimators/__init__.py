"""The public models that fit a given formula and pool it."""
