"""Which way is extreme."""

import numpy as np

from .._utils._typing import Floats

SIDES = {"two-sided": 0.0, "greater": 1.0, "less": -1.0}
"""The alternatives, with the sign that kernels turn a statistic by; 0 takes its size."""


def oriented(statistic: Floats, alternative: str) -> Floats:
    """Return the statistic turned so that larger is more extreme."""
    if alternative == "two-sided":
        return np.abs(statistic)
    return statistic if alternative == "greater" else -statistic
