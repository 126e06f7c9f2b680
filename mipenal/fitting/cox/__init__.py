"""Cox models: the fit, its baseline hazard, and the test of proportional hazards."""
