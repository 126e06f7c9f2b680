"""The records in which objects are stored, and the way from each object to its record and back."""
