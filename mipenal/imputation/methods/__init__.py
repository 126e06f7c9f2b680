"""The ways to impute a column. Each is one class, which fits a model and draws from it."""
