"""What fills the gaps of new rows once the data are removed: summaries of groups of people, and nobody's record."""
