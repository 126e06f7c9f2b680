"""From a formula and frames to arrays."""
