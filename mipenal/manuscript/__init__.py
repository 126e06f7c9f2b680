"""What a paper prints: Table 1, tables of estimates, and the statement of methods."""
