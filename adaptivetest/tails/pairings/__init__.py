"""Tails of statistics that are smooth functions of a few permuted sums."""
