"""Compiled inner loops. They take checked, contiguous arrays and release the GIL."""
