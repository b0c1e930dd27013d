"""The null distribution of Mann and Whitney's U, the number of pairs in which the first group wins.

For groups of a and b values without ties, U has the mean ``a b / 2`` and the variance
``a b (a + b + 1) / 12``. Small samples have a table. Larger ones, and those with ties, have
Edgeworth's series (Fix and Hodges 1955, Annals of Mathematical Statistics 26:301-312).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._utils._jit import subkernel
from ..._utils._typing import Floats, Ints

MOST_TABULATED = 64
"""The table is of up to so many values in both groups together. It takes 3 MB."""
_FARTHEST = 6.0
"""So many standard deviations out, the series gives way to 0 or 1."""
BEYOND = math.exp(-(_FARTHEST**2) / 2)
"""The error of that. U is sub-Gaussian: no tail is over ``exp(-z² / 2)``. Ties only average its
values, so that holds with them too, if z is in the standard deviations without ties."""
_SERIES_ERROR = 0.04
"""Over the square of the smaller group's size, this bounds the series' error without ties."""
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


class Table(NamedTuple):
    """``P(U <= u)`` for a of m values is at ``starts[m, a] + u``, where a is at most ``m / 2``."""

    probabilities: Floats
    starts: Ints


@functools.cache
def table() -> Table:
    """Return the table, by Mann and Whitney's recurrence on the group of the largest value."""
    starts = np.zeros((MOST_TABULATED + 1, MOST_TABULATED // 2 + 1), dtype=np.int64)
    rows, smaller, n_entries = [], [np.ones(1)], 0
    for m in range(MOST_TABULATED + 1):
        own = [np.ones(1)]
        for a in range(1, m // 2 + 1):
            b = m - a
            # If the largest value is of the first group, it wins against all b of the second.
            without = smaller[min(a, b - 1)]
            row = np.append(without, np.ones(a)) * (b / m)
            row[b:] += smaller[a - 1] * (a / m)
            own.append(row)
        for a, row in enumerate(own):
            starts[m, a], n_entries = n_entries, n_entries + row.size
        rows, smaller = rows + own, own
    return Table(np.concatenate(rows), starts)


@subkernel
def exact_tail(tabulated: Table, m: int, j: int, distance: float) -> float:
    """Return the probability that U, for j of m values, is `distance` or more over its mean."""
    n_pairs = j * (m - j)
    u = math.floor(n_pairs / 2 - distance)  # The lower tail is the upper one's mirror image.
    if u < 0:
        return 0.0
    return 1.0 if u >= n_pairs else tabulated.probabilities[tabulated.starts[m, min(j, m - j)] + u]


@subkernel
def is_far(m: int, j: int, distance: float) -> bool:
    """Return whether a tail is within `BEYOND` of 0 or of 1."""
    return distance * distance > _FARTHEST**2 * _variance(m, j, 0.0)


@subkernel
def series_tail(m: int, j: int, ties: float, distance: float) -> tuple[float, float]:
    """Return the same tail by the series, and its absolute error.

    `ties` is the sum of ``t³ - t`` over the runs of t equal values.
    """
    a, b = 1.0 * j, 1.0 * (m - j)
    if distance > a * b / 2 or distance <= -a * b / 2 or ties >= m**3.0 - m:
        return 1.0 * (distance <= 0), 0.0
    if is_far(m, j, distance):
        return 1.0 * (distance <= 0), BEYOND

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
def _variance(m: int, j: int, ties: float) -> float:
    return j * (m - j) * (m + 1.0 - ties / max(m * (m - 1.0), 1.0)) / 12
