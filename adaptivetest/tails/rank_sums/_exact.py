"""The sum of `_method`, with U's distribution from a table. It is for few non-zeros without ties.

Mann and Whitney (1947, Annals of Mathematical Statistics 18:50-60) give the recurrence for U, the
number of pairs in which the first group's value is the larger.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._utils._jit import subkernel
from ..._utils._typing import Floats, Ints

MOST_TABULATED = 64
"""The most non-zeros that the table covers. It takes 3 MB."""
_EQUAL, _AT_LEAST, _AT_MOST = range(3)


class Table(NamedTuple):
    """``P(U <= u)`` for a of m values is at ``starts[m, a] + u``, where a is at most ``m / 2``."""

    probabilities: Floats
    starts: Ints


def room_for_hypergeometric() -> Floats:
    """Return an array for `fill_hypergeometric`."""
    return np.zeros((MOST_TABULATED + 1, 3, MOST_TABULATED + 1))


@functools.cache
def table_of_u() -> Table:
    """Return U's distribution for all pairs of groups that the table covers."""
    starts = np.zeros((MOST_TABULATED + 1, MOST_TABULATED // 2 + 1), dtype=np.int64)
    rows: list[Floats] = []
    previous, n_entries = [np.ones(1)], 0
    for m in range(MOST_TABULATED + 1):
        own = [np.ones(1)]
        for a in range(1, m // 2 + 1):
            b = m - a
            # The largest value is of the second group, or else it wins against all b of them.
            row = np.append(previous[min(a, b - 1)], np.ones(a)) * (b / m)
            row[b:] += previous[a - 1] * (a / m)
            own.append(row)
        for a, row in enumerate(own):
            starts[m, a], n_entries = n_entries, n_entries + row.size
        rows, previous = rows + own, own
    return Table(np.concatenate(rows), starts)


@subkernel
def log_hypergeometric(log_factorials: Floats, n: int, k: int, m: int, j: int) -> float:
    """Return the logarithm of P(j)."""
    margins = log_factorials[m] + log_factorials[n - m] + log_factorials[k] + log_factorials[n - k]
    cells = log_factorials[j] + log_factorials[m - j] + log_factorials[k - j]
    return margins - cells - log_factorials[n - m - k + j] - log_factorials[n]


@subkernel
def fill_hypergeometric(n: int, k: int, log_factorials: Floats, of_j: Floats) -> None:
    """For each m, write the probability of each j, of at least j, and of at most j."""
    for m in range(min(len(of_j), n + 1)):
        own, above, under = of_j[m], 0.0, 0.0
        for j in range(m + 1):
            own[_EQUAL, j] = 0.0
        for j in range(max(k + m - n, 0), min(k, m) + 1):
            own[_EQUAL, j] = math.exp(log_hypergeometric(log_factorials, n, k, m, j))
        for j in range(m + 1):
            above, under = above + own[_EQUAL, m - j], under + own[_EQUAL, j]
            own[_AT_LEAST, m - j], own[_AT_MOST, j] = above, under


@subkernel
def exact_tail(n: int, m: int, sign: int, limit: float, of_j: Floats, table: Table) -> float:
    """Return the upper tail, or with a sign of -1 the lower one."""
    # Go inwards from the j whose mean sum is the limit, to the last j that can reach it.
    j, total = int(min(max(2 * limit / n, 0), m)), 0.0
    while 0 <= j - sign <= m and _room(n, m, j - sign, sign, limit) >= 0:
        j -= sign
    while 0 <= j <= m:
        u = _room(n, m, j, sign, limit)
        if u >= j * (m - j):  # Every U reaches the limit, here and for every later j.
            return total + of_j[_AT_LEAST if sign > 0 else _AT_MOST, j]
        if u >= 0:
            total += of_j[_EQUAL, j] * table.probabilities[table.starts[m, min(j, m - j)] + int(u)]
        j += sign
    return total


@subkernel
def _room(n: int, m: int, j: int, sign: int, limit: float) -> float:
    """Return how far U may be from its most extreme value, for the sum to reach the limit."""
    return j * (m - j) / 2 - sign * (limit - j * n / 2)
