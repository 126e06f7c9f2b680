"""Imputations stacked in one table: the columns that number them, and the matching of their rows."""
