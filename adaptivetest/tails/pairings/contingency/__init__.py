"""Pairings of thousands of samples, drawn as contingency tables of a few classes."""
