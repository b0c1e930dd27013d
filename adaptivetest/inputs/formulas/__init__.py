"""Formulas. Python and R each evaluate their own, and one reading of the result serves both."""
