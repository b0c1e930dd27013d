"""The audit of the methods for pairings: covariates, continuous targets, Welch's t and F."""
