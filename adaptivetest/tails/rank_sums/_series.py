"""The sum of `_method`, with Edgeworth's series for U, for many non-zeros or for ties.

For groups of a and b values without ties, U has the mean ``a b / 2`` and the variance
``a b (a + b + 1) / 12``. Fix and Hodges (1955, Annals of Mathematical Statistics 26:301-312) give
the series. Its error is absolute, so it serves the larger p-values only.
"""

import math

import numpy as np

from ..._utils._jit import subkernel
from ..._utils._typing import Floats
from ._exact import log_hypergeometric

_FARTHEST = 6.0
"""Beyond this many standard deviations, the tail is taken to be 0 or 1."""
_BEYOND = math.exp(-(_FARTHEST**2) / 2)
"""The error of that. U is sub-Gaussian: no tail is over ``exp(-z² / 2)``. Ties only average its
values, so that holds with them too, if z is in the standard deviations without ties."""
_SERIES_ERROR = 0.045
"""Over the square of the smaller group's size, this bounds the series' error without ties.
The worst case is one value against very many. U is then uniform, and the error 0.0416."""
_NEGLIGIBLE_IF_EXACT, _NEGLIGIBLE = 1e-14, 1e-7
"""The sum over j stops where the rest of P(j) is under this share of it."""
_LOWEST_LOG = -700.0
"""A smaller P(j) would lose digits."""
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


@subkernel
def series_tail(
    sizes: tuple[int, int, int], ties: float, sign: int, limit: float, log_factorials: Floats
) -> tuple[float, float]:
    """Return the upper tail, or with a sign of -1 the lower one, and its absolute error."""
    n, k, m = sizes
    fewest, most, is_exact = max(k + m - n, 0), min(k, m), _all_tie(m, ties)

    # Go inwards from the j whose mean sum is the limit, to the last j that can reach it.
    j, error = int(min(max(np.rint(2 * limit / n), fewest), most)), 0.0
    while fewest <= j - sign <= most:
        distance = sign * (limit - (j - sign) * n / 2)
        if distance > (0 if is_exact else (j - sign) * (m - j + sign) / 2):
            break
        if not is_exact and distance > 0 and _is_far(m, j - sign, distance):
            error = _BEYOND
            break
        j -= sign

    log_weight = log_hypergeometric(log_factorials, n, k, m, j)
    if log_weight < _LOWEST_LOG:
        return 0.0, np.inf
    weight, total, tail, tail_error = math.exp(log_weight), 0.0, 0.0, 0.0
    negligible = _NEGLIGIBLE_IF_EXACT if is_exact else _NEGLIGIBLE
    while fewest <= j <= most:
        # Once the limit is surely reached, it is for every later j.
        if tail < 1 or tail_error > _BEYOND:
            tail, tail_error = _tail_of_u(m, j, ties, sign * (limit - j * n / 2))
        total, error = total + weight * tail, error + weight * tail_error
        if sign > 0:
            ratio = 1.0 * (m - j) * (k - j) / ((j + 1.0) * (n - m - k + j + 1))
        else:
            ratio = 1.0 * j * (n - m - k + j) / ((m - j + 1.0) * (k - j + 1))
        j, weight = j + sign, weight * ratio
        if weight < negligible * total * (1 - ratio):
            break
    return total, error + (0.0 if is_exact else negligible * total)


@subkernel
def _tail_of_u(m: int, j: int, ties: float, distance: float) -> tuple[float, float]:
    """Return the probability that U is `distance` or more over its mean, and its absolute error."""
    a, b = 1.0 * j, 1.0 * (m - j)
    if distance > a * b / 2 or distance <= -a * b / 2 or _all_tie(m, ties):
        return 1.0 * (distance <= 0), 0.0
    if _is_far(m, j, distance):
        return 1.0 * (distance <= 0), _BEYOND

    # Halfway to the next value that U can take without ties: the correction for continuity.
    sd = math.sqrt(_variance(m, j, ties))
    z = (math.ceil(a * b / 2 + distance) - 0.5 - a * b / 2) / sd
    kurtosis = -1.2 * (a * a + b * b + a * b + a + b) / (a * b * (m + 1))
    density = _NORMAL_PEAK * math.exp(-z * z / 2)
    tail = math.erfc(z / math.sqrt(2)) / 2 + density * kurtosis / 24 * (z**3 - 3 * z)

    # A run of t ties makes a step as high as t values' steps, and no t is over this.
    longest_run = ties ** (1 / 3) + 1 if ties else 0.0
    error = _SERIES_ERROR / min(a, b) ** 2 + _NORMAL_PEAK * longest_run / 2 / sd
    bound = math.exp(-distance * distance / 2 / _variance(m, j, 0.0))
    return min(max(tail, 0.0), 1.0), min(error, bound)


@subkernel
def _all_tie(m: int, ties: float) -> bool:
    """Return whether the non-zeros are all equal. U is then its mean, and the sum is exact."""
    return ties >= 1.0 * m * m * m - m


@subkernel
def _is_far(m: int, j: int, distance: float) -> bool:
    return distance * distance > _FARTHEST**2 * _variance(m, j, 0.0)


@subkernel
def _variance(m: int, j: int, ties: float) -> float:
    """Return U's variance. `ties` is the sum of ``t³ - t`` over the runs of t equal values."""
    return j * (m - j) * (m + 1.0 - ties / max(m * (m - 1.0), 1.0)) / 12
