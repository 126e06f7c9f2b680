"""Formats 1 and 2, which held the attributes of every inner class, converted to today's records."""
