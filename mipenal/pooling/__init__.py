"""Rubin's rules and the combined tests: arrays in, arrays out."""
