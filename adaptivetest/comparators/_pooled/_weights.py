"""Each feature's weight in the pool: its chance of being null (Guo and Pan, 2005).

A changed feature does not look null under other labels. Its statistics are too small at three
against three, and too large in larger groups or with covariates.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from ..._utils._typing import Floats, Ints
from ...decisions._corrections import storey_pi0

FULL_WEIGHT = 1024
"""Weights are whole numbers up to this, so that their sums do not depend on the order of adding."""
_DIGITS = 10
"""P-values whose logarithms agree to so many places are tied, and have one weight."""


def null_weights(pvalues: Floats) -> Ints:
    """Return the local false discovery rates of two-sided p-values, in parts of `FULL_WEIGHT`.

    They are Storey's share of null features over the density of the p-values. That density is
    Grenander's estimate, whose reciprocal is the rising fit to the gaps between them.
    """
    logs = np.log(np.maximum(pvalues, np.finfo(float).tiny)).round(_DIGITS)
    distinct, places, sizes = np.unique(logs, return_inverse=True, return_counts=True)
    gaps = np.diff(np.exp(distinct), prepend=0) * pvalues.size / sizes
    sparseness = isotonic_regression(gaps, weights=sizes).x
    rates = np.minimum(storey_pi0(pvalues) * sparseness, 1)
    return np.rint(FULL_WEIGHT * rates).astype(np.int64)[places]
