"""Pooling of fits that were made with statsmodels."""
