"""How far each p-value can be trusted: its limits, and its kind."""

from typing import NamedTuple

import numpy as np

from .._utils._typing import Array, Bools, Floats
from ..tails._computed import SMALLEST_PVALUE, limits_of
from ._calls import Calls
from ._intervals import REPORTED_CONFIDENCE, clopper_pearson

KINDS = ("", "exact", "computed", "sampled", "bound", "asymptotic")
"""The last is that of a p-value with none of the other marks."""


class Precision(NamedTuple):
    """For each p-value: an unbiased estimate, the 95% limits, and one of `KINDS`."""

    estimates: Floats
    low: Floats
    high: Floats
    kinds: Array


def precision_of(calls: Calls, is_resampled: bool = True) -> Precision:
    """Return the precision of resampled p-values, or of those from a formula."""
    low, high, estimates = (calls.pvalues.copy() for _ in range(3))
    errors = np.broadcast_to(calls.errors, low.shape)
    is_computed = ~np.isnan(errors)
    low[is_computed], high[is_computed] = limits_of(calls.pvalues[is_computed], errors[is_computed])

    is_sampled = ~is_computed & ~calls.exact & is_resampled
    n_extreme, n_resamples = calls.n_extreme[is_sampled], calls.n_resamples[is_sampled]
    shares = n_extreme / n_resamples, *clopper_pearson(n_extreme, n_resamples, REPORTED_CONFIDENCE)
    for values, share in zip((estimates, low, high), shares, strict=True):
        values[is_sampled] = np.minimum(calls.n_tails * share, 1)

    kinds = kinds_of(calls.pvalues, low, high, calls.exact)
    kinds[is_sampled & (kinds == "asymptotic")] = "sampled"
    kinds[is_computed & ~calls.exact & (kinds != "bound")] = "computed"
    return Precision(estimates, low, high, kinds)


def kinds_of(pvalues: Floats, low: Floats, high: Floats, exact: Bools) -> Array:
    """Return the kinds that limits imply, for p-values of which none is computed."""
    is_bound = (low == 0) | (pvalues > high) | (pvalues <= SMALLEST_PVALUE)
    cases = {"": np.isnan(pvalues), "bound": is_bound, "exact": exact, "sampled": low < high}
    numbers = np.select(list(cases.values()), [KINDS.index(kind) for kind in cases], -1)
    return np.array(KINDS, dtype=object)[numbers]
