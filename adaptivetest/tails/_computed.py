"""A p-value that was not counted from resamples, with its error."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from .._utils._typing import Bools, Floats, Ints

SMALLEST_PVALUE = float(np.finfo(float).tiny)
"""Stands for any p-value too small for a float, as a bound."""

ROUGH_PRECISION = 0.1
"""What is asked for in place of a burn-in, which is less precise. Only cheap methods are tried."""
DEFAULT_PRECISION = 0.02
"""The relative error to aim at, where no call hangs on it. The errors made are far smaller."""

_CONTRADICTION = 1e-7
"""Counts this unlikely refute a p-value. Among a million features, that is rarely by chance."""


class Computed(NamedTuple):
    """P-values, or NaN where no method is sure of itself."""

    pvalues: Floats
    errors: Floats
    """The 95% limits are ``pvalues * exp(±errors)``. 0 is exact, and infinity an upper bound."""

    @classmethod
    def from_logs(cls, logs: Floats, errors: Floats) -> "Computed":
        """Return the p-values with these logarithms."""
        pvalues = np.clip(np.exp(logs), SMALLEST_PVALUE, 1)
        return cls(pvalues, np.where(pvalues == SMALLEST_PVALUE, np.inf, errors))

    def agrees_with(self, n_extreme: Ints, n_resamples: Ints) -> Bools:
        """Return where there is a p-value, and the counts could come from within its limits."""
        if not n_resamples.any():
            return ~np.isnan(self.pvalues)
        low, high = limits_of(self.pvalues, self.errors)
        few = betainc(np.maximum(n_resamples - n_extreme, 1), n_extreme + 1, 1 - low)
        many = betainc(np.maximum(n_extreme, 1), n_resamples - n_extreme + 1, high)
        is_not_high = (few > _CONTRADICTION) | (n_extreme == n_resamples)
        is_not_low = (many > _CONTRADICTION) | (n_extreme == 0)
        return is_not_high & is_not_low & ~np.isnan(self.pvalues)


def limits_of(pvalues: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the 95% limits of p-values with these errors."""
    high = pvalues * np.exp(np.where(np.isinf(errors), 0, errors))
    return pvalues * np.exp(-errors), np.minimum(high, 1)


class Split(NamedTuple):
    """P-values and errors as in `Computed`, and the work of splitting, in levels of one sweep."""

    pvalues: Floats
    errors: Floats
    n_levels: Ints
