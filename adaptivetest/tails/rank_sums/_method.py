"""The tail of Wilcoxon's rank sum, for a feature whose lowest value, such as 0, is common.

Of n samples, k are in the group, and m are not 0. With the ranks counted from the mid-rank of the
zeros, those m have the mean rank ``n / 2``. If j of them fall in the group, its rank sum is

    S = j n / 2 + U - j (m - j) / 2,

where U is Mann and Whitney's statistic among the non-zeros alone, and j is hypergeometric. So

    P(S >= s) = sum over j of P(j) P(U - its mean >= s - j n / 2).

That takes no pass over the values: n, k, m and a count of the ties are all that it needs. The sum
is `_exact` for few non-zeros without ties, and else goes by a `_series` for U.
"""

import functools
import math
from typing import TypeAlias

import numpy as np

from ..._utils._jit import bare_kernel, subkernel
from ..._utils._typing import Floats, Ints
from ...counting._abilities import HasRankSums, RankSums
from ...counting._scorer import Limits
from .._computed import SMALLEST_PVALUE, Computed
from .._factorials import log_factorials
from .._method import TailMethod
from ..subset_sums._method import SUBSET_SUM_COST
from ._exact import (
    MOST_TABULATED,
    Table,
    exact_tail,
    fill_hypergeometric,
    room_for_hypergeometric,
    table_of_u,
)
from ._series import series_tail

_ON_LATTICE = 1e-6
"""Sums of mid-ranks are halves. A limit this many halves beyond one is on it."""
_LEAST_ERROR = 1e-4
"""The relative error that any answer of the series has, beside its own."""

_Tables: TypeAlias = tuple[Floats, Floats, Table]
"""The logarithms of the factorials, the distribution of j for each m, and that of U."""


class RankSumTails(TailMethod):
    """It takes rank sums with many zeros, without strata or missing values."""

    @property
    def is_cheap(self) -> bool:
        return True

    @functools.cached_property
    def _sums(self) -> RankSums | None:
        scorer = self.problem.scorer
        return scorer.rank_sums() if isinstance(scorer, HasRankSums) else None

    def costs(self) -> Floats | float:
        if self._sums is None:
            return np.inf
        # A precise answer may fall to the slower methods for sums, so the cost is theirs.
        return np.where(self._sums.n_non_zero > 0, SUBSET_SUM_COST, np.inf)

    def answer(self, features: Ints, precision: Floats, limits: Limits) -> Computed:
        assert self._sums is not None
        own_limits = limits[0][features], limits[1][features]
        return rank_sum_pvalues(self._sums.take(features), own_limits, precision)


def rank_sum_pvalues(sums: RankSums, limits: Limits, precision: Floats) -> Computed:
    """Return the probability of a score at or beyond a limit, where that is precise enough.

    It is fastest if tests with the same sizes follow each other, as those of one target do.
    """
    answer = Computed(*np.empty((2, precision.size)))
    tables = log_factorials(int(sums.n_samples.max())), room_for_hypergeometric(), table_of_u()
    _fill(sums, limits, precision, tables, answer)
    return answer


@bare_kernel
def _fill(
    sums: RankSums, limits: Limits, precision: Floats, tables: _Tables, answer: Computed
) -> None:
    tabulated = 0, 0
    for test, m in enumerate(sums.n_non_zero):
        n, k = sums.n_samples[test], sums.k[test]
        if n != tabulated[0] or k != tabulated[1]:
            fill_hypergeometric(n, k, tables[0], tables[1])
            tabulated = n, k
        lower = np.floor(2 * limits[0][test] / sums.units[test] + _ON_LATTICE) / 2
        upper = np.ceil(2 * limits[1][test] / sums.units[test] - _ON_LATTICE) / 2
        pvalue, error = _pvalue((n, k, m), sums.ties[test], lower, upper, tables)
        is_answer = error <= precision[test] and pvalue > SMALLEST_PVALUE
        answer.pvalues[test], answer.errors[test] = pvalue if is_answer else np.nan, error


@subkernel
def _pvalue(
    sizes: tuple[int, int, int], ties: float, lower: float, upper: float, tables: _Tables
) -> tuple[float, float]:
    """Return the sum of both tails, and its error as `Computed` has it."""
    (n, _, m), (factorials, of_j, table) = sizes, tables
    if m == 0:
        return np.nan, np.nan
    if lower + 0.5 >= upper:  # The limits meet, so every sum is extreme.
        return 1.0, 0.0
    total, error = 0.0, 0.0
    for sign, limit in (1, upper), (-1, lower):
        if abs(limit) == np.inf:
            continue
        if m <= MOST_TABULATED and ties == 0:
            total += exact_tail(n, m, sign, limit, of_j[m], table)
        else:
            tail, tail_error = series_tail(sizes, ties, sign, limit, factorials)
            total, error = total + tail, error + tail_error
    if error == 0:
        return min(total, 1.0), 0.0
    relative = error / total + _LEAST_ERROR
    return min(total, 1.0), math.log(1 / (1 - relative)) if relative < 1 else np.inf
