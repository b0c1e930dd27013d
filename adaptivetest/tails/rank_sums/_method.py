"""The tail of Wilcoxon's rank sum, for a feature whose lowest value, such as 0, is common.

Of n samples, k are in the group, and m are not 0. With the ranks counted from the mid-rank of the
zeros, those m have the mean rank ``n / 2``. If j of them fall in the group, its rank sum is

    S = j n / 2 + U - j (m - j) / 2,

where U is Mann and Whitney's statistic among the non-zeros alone, and j is hypergeometric. So

    P(S >= s) = sum over j of P(j) P(U - its mean >= s - j n / 2).

That takes no pass over the values: n, k, m and a count of the ties are all that it needs.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..._utils._jit import bare_kernel, subkernel
from ..._utils._threads import run_tasks, slices
from ..._utils._typing import Floats, Ints
from ...counting._abilities import HasRankSums, RankSums
from ...counting._scorer import Limits
from .._computed import Computed
from .._method import TailMethod
from ..subset_sums._method import SUBSET_SUM_COST
from ._mann_whitney import (
    BEYOND,
    MOST_TABULATED,
    Table,
    exact_tail,
    is_far,
    series_tail,
    table,
)

_ON_LATTICE = 1e-6
"""Sums of mid-ranks are halves. A limit this many halves beyond one is on it."""
_NEGLIGIBLE_IF_EXACT, _NEGLIGIBLE = 1e-14, 1e-7
"""The sum over j stops where P(j) falls under this share of it."""
_LEAST_ERROR = 1e-4
_LOWEST_LOG = -700.0
"""A smaller P(j) would lose digits."""
_FEATURES_IN_A_TASK = 16_384


class _Feature(NamedTuple):
    n: int
    k: int
    m: int
    ties: float
    is_tabulated: bool


class RankSumTails(TailMethod):
    """It takes rank sums with many zeros, without strata or missing values."""

    @property
    def is_cheap(self) -> bool:
        return True

    def costs(self) -> Floats | float:
        scorer = self.problem.scorer
        if not isinstance(scorer, HasRankSums) or (sums := scorer.rank_sums()) is None:
            return np.inf
        # A precise answer may fall to the slower methods for sums, so the cost is theirs.
        return np.where(sums.n_non_zero > 0, SUBSET_SUM_COST, np.inf)

    def answer(self, features: Ints, precision: Floats, limits: Limits) -> Computed:
        scorer = self.problem.scorer
        assert isinstance(scorer, HasRankSums)
        sums = scorer.rank_sums()
        assert sums is not None
        sums = sums.take(features)
        lower, upper = (limit[features] for limit in limits)
        return rank_sum_pvalues(sums, (lower, upper), precision, self.problem.n_jobs)


def rank_sum_pvalues(
    sums: RankSums, limits: Limits, precision: Floats | float, n_jobs: int | None = 1
) -> Computed:
    """Return the probability of a score at or beyond a limit, where that is precise enough."""
    lower = np.floor(2 * limits[0] / sums.units + _ON_LATTICE) / 2
    upper = np.ceil(2 * limits[1] / sums.units - _ON_LATTICE) / 2
    pvalues, errors = np.empty(lower.size), np.empty(lower.size)
    constants = sums.n_samples, sums.k, table(), _log_factorials(1 << sums.n_samples.bit_length())

    def work(run: slice) -> None:
        counts = sums.n_non_zero[run], sums.ties[run]
        _fill(*constants, counts, (lower[run], upper[run]), pvalues[run], errors[run])

    run_tasks(work, slices(lower.size, _FEATURES_IN_A_TASK), n_jobs)
    pvalues[~(errors <= precision)] = np.nan
    return Computed(pvalues, errors)


@functools.lru_cache(maxsize=2)
def _log_factorials(size: int) -> Floats:
    return gammaln(np.arange(1.0, size + 1))


@bare_kernel
def _fill(
    n: int,
    k: int,
    tabulated: Table,
    log_factorials: Floats,
    counts: tuple[Ints, Floats],
    limits: tuple[Floats, Floats],
    pvalues: Floats,
    errors: Floats,
) -> None:
    """Write the p-values, and their errors as `Computed` has them: infinite on failure."""
    for row in range(pvalues.size):
        m, ties, lower, upper = counts[0][row], counts[1][row], limits[0][row], limits[1][row]
        if lower + 0.5 >= upper:
            pvalues[row], errors[row] = 1.0, 0.0
            continue
        feature, total, error = _Feature(n, k, m, ties, m <= MOST_TABULATED and not ties), 0.0, 0.0
        for sign, limit in (1, upper), (-1, lower):
            if abs(limit) < np.inf:
                tail, doubt = _tail(feature, sign, limit, tabulated, log_factorials)
                total, error = total + tail, error + doubt
        share = error / total + (_LEAST_ERROR if error else 0.0)
        pvalues[row] = min(total, 1.0)
        errors[row] = np.inf if not share < 1 else -math.log1p(-share) if share else 0.0


@subkernel
def _tail(
    feature: _Feature, sign: int, limit: float, tabulated: Table, log_factorials: Floats
) -> tuple[float, float]:
    """Return the upper tail, or with a sign of -1 the lower one, and its absolute error."""
    n, k, m, ties, is_tabulated = feature
    is_exact = is_tabulated or ties >= m**3.0 - m  # If all non-zeros tie, U is its mean.
    fewest, most = max(k + m - n, 0), min(k, m)

    # Go inwards from the j whose mean sum is the limit, to the last j that can reach it.
    j, error = int(min(max(np.rint(2 * limit / n), fewest), most)), 0.0
    while fewest <= j - sign <= most:
        distance = sign * (limit - (j - sign) * n / 2)
        if distance > (j - sign) * (m - j + sign) / 2:
            break
        if not is_exact and is_far(m, j - sign, distance):
            error = BEYOND
            break
        j -= sign

    log_weight = _log_ways(log_factorials, m, j) + _log_ways(log_factorials, n - m, k - j)
    log_weight -= _log_ways(log_factorials, n, k)
    if log_weight < _LOWEST_LOG:
        return 0.0, np.inf
    weight, total, share, doubt = math.exp(log_weight), 0.0, 0.0, 0.0
    negligible = _NEGLIGIBLE_IF_EXACT if is_exact else _NEGLIGIBLE
    while fewest <= j <= most:
        # Once the limit is surely reached, it is for every later j.
        if share < 1 or doubt > BEYOND:
            distance = sign * (limit - j * n / 2)
            if is_tabulated:
                share = exact_tail(tabulated, m, j, distance)
            else:
                share, doubt = series_tail(m, j, ties, distance)
        total, error = total + weight * share, error + weight * doubt
        if sign > 0:
            ratio = 1.0 * (m - j) * (k - j) / ((j + 1.0) * (n - m - k + j + 1))
        else:
            ratio = 1.0 * j * (n - m - k + j) / ((m - j + 1.0) * (k - j + 1))
        j, weight = j + sign, weight * ratio
        if ratio < 1 and weight < negligible * total * (1 - ratio):
            break
    return total, error + (0.0 if is_exact else negligible * total)


@subkernel
def _log_ways(log_factorials: Floats, n: int, k: int) -> float:
    return log_factorials[n] - log_factorials[k] - log_factorials[n - k]
