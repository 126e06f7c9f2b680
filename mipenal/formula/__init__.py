"""Formulas and expressions: their parsing, their variables, and the coding of terms into columns."""
