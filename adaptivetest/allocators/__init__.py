"""Allocators: which tests get the next resamples, and when to stop."""

from ._bayesian import BayesianAllocator
from ._besag_clifford import BesagCliffordAllocator
from ._confidence_interval import ConfidenceIntervalAllocator
from ._shortcut import ShortcutAllocator
from ._uniform import UniformAllocator

__all__ = [
    "BayesianAllocator",
    "BesagCliffordAllocator",
    "ConfidenceIntervalAllocator",
    "ShortcutAllocator",
    "UniformAllocator",
]
