"""Allocators: which tests get the next resamples, and when to stop."""

from ._bayesian import BayesianAllocator
from ._uniform import UniformAllocator

__all__ = ["BayesianAllocator", "UniformAllocator"]
