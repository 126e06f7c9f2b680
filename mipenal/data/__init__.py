"""Imputed data: the table, its filled cells and each column's history, and the stacked layouts."""
