"""What a fit returns to its user: pooled estimates, selections, tests and comparisons."""
