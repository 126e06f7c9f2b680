"""What the user knows beyond the values: derived and skipped columns, bounds, clusters and the analysis model."""
