"""What must hold of a computed p-value, whichever method gave it."""

import numpy as np
from scipy.special import betainc

from .._utils._typing import Bools, Floats, Ints
from ._computed import Computed, limits_of

_CONTRADICTION = 1e-7
"""Counts this unlikely refute a p-value. Among a million features, that is rarely by chance."""
_ROUNDING = 1e-7
"""How far apart, as a share, two ways to work out the least p-value may be."""


def guarded(computed: Computed, least: Floats, n_extreme: Ints, n_resamples: Ints) -> Computed:
    """Return the p-values, with NaN for those that the design or the counts refute.

    `least` is one over the number of assignments. An estimate that is under it, but whose limits
    are not, is raised to it.
    """
    low, high = limits_of(*computed)
    is_sound = high >= least * (1 - _ROUNDING)
    counted = np.flatnonzero(is_sound & (n_resamples > 0))
    is_sound[counted] = _could_give(*(x[counted] for x in (low, high, n_extreme, n_resamples)))
    pvalues = np.where(computed.errors > 0, np.maximum(computed.pvalues, least), computed.pvalues)
    return Computed(np.where(is_sound, pvalues, np.nan), computed.errors)


def _could_give(low: Floats, high: Floats, n_extreme: Ints, n_resamples: Ints) -> Bools:
    """Return where the counts could come from a p-value within the limits."""
    few = betainc(np.maximum(n_resamples - n_extreme, 1), n_extreme + 1, 1 - low)
    many = betainc(np.maximum(n_extreme, 1), n_resamples - n_extreme + 1, high)
    is_not_high = (few > _CONTRADICTION) | (n_extreme == n_resamples)
    is_not_low = (many > _CONTRADICTION) | (n_extreme == 0)
    return is_not_high & is_not_low
