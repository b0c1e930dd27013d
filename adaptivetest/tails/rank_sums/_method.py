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

import numpy as np
from scipy.special import gammaln

from ..._utils._typing import Floats, Ints
from ...counting._abilities import HasRankSums, RankSums
from ...counting._scorer import Limits
from .._computed import SMALLEST_PVALUE, Computed
from .._method import TailMethod
from ..subset_sums._method import SUBSET_SUM_COST
from ._exact import MOST_TABULATED, exact_pvalues
from ._series import series_pvalues

_ON_LATTICE = 1e-6
"""Sums of mid-ranks are halves. A limit this many halves beyond one is on it."""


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


def rank_sum_pvalues(sums: RankSums, limits: Limits, precision: Floats | float) -> Computed:
    """Return the probability of a score at or beyond a limit, where that is precise enough."""
    lower = np.floor(2 * limits[0] / sums.units + _ON_LATTICE) / 2
    upper = np.ceil(2 * limits[1] / sums.units - _ON_LATTICE) / 2
    log_factorials = _log_factorials(1 << sums.n_samples.bit_length())

    answer = Computed(exact_pvalues(sums, (lower, upper), log_factorials), np.zeros(lower.size))
    if (rest := np.flatnonzero((sums.n_non_zero > MOST_TABULATED) | (sums.ties > 0))).size:
        answer.put(
            rest, series_pvalues(sums.take(rest), (lower[rest], upper[rest]), log_factorials)
        )
    # Where the limits meet, every sum is extreme.
    answer.put(np.flatnonzero(lower + 0.5 >= upper), Computed(np.ones(1), np.zeros(1)))
    answer.pvalues[~((answer.errors <= precision) & (answer.pvalues > SMALLEST_PVALUE))] = np.nan
    return answer


@functools.lru_cache(maxsize=2)
def _log_factorials(size: int) -> Floats:
    return gammaln(np.arange(1.0, size + 1))
