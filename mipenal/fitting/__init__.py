"""Models, and their unpenalised fits to each imputation."""
