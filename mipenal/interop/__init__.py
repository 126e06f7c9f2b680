"""What other programs made: files of imputations, and statsmodels fits."""
