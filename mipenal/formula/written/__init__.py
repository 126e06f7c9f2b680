"""A formula written out for one row, as text that is both a paper's formulas and Python."""
