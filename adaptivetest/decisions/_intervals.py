"""Confidence limits for sampled p-values."""

import numpy as np
from scipy.special import betaincinv

from .._utils._typing import Floats, Ints

REPORTED_CONFIDENCE = 0.95


def clopper_pearson(n_extreme: Ints, n_resamples: Ints, confidence: float) -> tuple[Floats, Floats]:
    """Return the exact binomial limits of ``n_extreme / n_resamples``."""
    # Beta quantiles are slow, and most features share their counts with others.
    order = np.lexsort((n_extreme, n_resamples))
    a, n = n_extreme[order], n_resamples[order]
    is_new = np.diff(a, prepend=-1).astype(bool) | np.diff(n, prepend=-1).astype(bool)
    pair = np.empty_like(order)
    pair[order] = np.cumsum(is_new) - 1
    a, n, tail = a[is_new], n[is_new], (1 - confidence) / 2
    low = np.where(a > 0, betaincinv(np.maximum(a, 1), n - a + 1, tail), 0.0)
    high = np.where(a < n, betaincinv(a + 1, np.maximum(n - a, 1), 1 - tail), 1.0)
    return low[pair], high[pair]
