"""Confidence limits for sampled p-values."""

import functools
import math

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev
from scipy.special import betaincinv, expit

from .._utils._typing import Floats, Ints

REPORTED_CONFIDENCE = 0.95
_HALF_WORD = 2**31
_MANY_COUNTS, _MOST_INTERPOLATED, _DEGREE = 500, 10**5, 100
"""Up to that many resamples, a polynomial of this degree has the limits to about 1e-11."""


def distinct_counts(n_extreme: Ints, n_resamples: Ints | int) -> tuple[Ints, Floats, Floats]:
    """Return each feature's place among the distinct pairs of counts, and those pairs.

    Beta functions are slow, and most features share their counts with others.
    """
    are_whole = np.result_type(n_extreme, n_resamples).kind == "i"
    if not are_whole or np.max(n_resamples, initial=0) >= _HALF_WORD:
        places, pairs = pd.factorize(n_resamples + 1j * n_extreme)
        return places, pairs.imag, pairs.real
    places, pairs = pd.factorize(np.multiply(n_resamples, _HALF_WORD, dtype=np.int64) + n_extreme)
    n, a = np.divmod(pairs, _HALF_WORD)
    return places, a.astype(float), n.astype(float)


def clopper_pearson(n_extreme: Ints, n_resamples: Ints, confidence: float) -> tuple[Floats, Floats]:
    """Return the exact binomial limits of ``n_extreme / n_resamples``."""
    places, a, n = distinct_counts(n_extreme, n_resamples)
    tail = (1 - confidence) / 2
    is_whole = n_extreme.dtype.kind == "i"
    if is_whole and a.size > _MANY_COUNTS and n.min() == n.max() <= _MOST_INTERPOLATED:
        lows = _lower_limits(n[0], tail)
        return lows[n_extreme], 1 - lows[::-1][n_extreme]
    low = np.where(a > 0, betaincinv(np.maximum(a, 1), n - a + 1, tail), 0.0)
    high = np.where(a < n, betaincinv(a + 1, np.maximum(n - a, 1), 1 - tail), 1.0)
    return low[places], high[places]


@functools.lru_cache(maxsize=4)
def _lower_limits(n: float, tail: float) -> Floats:
    """Return those of all counts from 0 to n."""
    counts = np.arange(1, n + 1)
    log_odds = np.log(counts / (n + 1 - counts))
    return np.append(0.0, expit(log_odds + _excess_log_odds(n, tail)(log_odds)))


def _excess_log_odds(n: float, tail: float) -> Chebyshev:
    """Return the lower limit's log odds less the count's, a smooth function of the latter."""

    def excess(u: Floats) -> Floats:
        shapes = (n + 1) * expit(u), (n + 1) * expit(-u)
        return np.log(betaincinv(*shapes, tail) / betaincinv(*shapes[::-1], 1 - tail)) - u

    return Chebyshev.interpolate(excess, _DEGREE, domain=(-math.log(n), math.log(n)))
