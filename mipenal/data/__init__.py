"""Imputed data: the container, the stacked layouts and the file readers."""
