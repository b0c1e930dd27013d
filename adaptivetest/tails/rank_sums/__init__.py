"""Rank sums of features with many zeros, whose null distribution needs only a few counts."""
