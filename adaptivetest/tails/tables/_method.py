"""The exact p-value of a 2×3 table of genotypes, among all tables with its margins.

With n0, n1 and n2 samples of 0, 1 and 2 copies, and r cases among all n, the cases by class have
the hypergeometric law of Freeman and Halton (1951, Biometrika 38:141-149):

    P(r0, r1, r2) = C(n0, r0) C(n1, r1) C(n2, r2) / C(n, r).

The p-value adds this up over the tables whose chi-square reaches the `cutoff`. In the code, the
three n are `totals`, and r is `n_cases`.
"""

import math

import numpy as np

from ..._utils._jit import allocating_subkernel, kernel, subkernel_in_any_order
from ..._utils._threads import run_tasks, slices
from ..._utils._typing import Floats, Ints
from ...counting._abilities import HasTables
from ...counting._scorer import Limits
from ...counting.kernels._tables import chi_square, constants_of
from ...sampling._limits import ENUMERATE_UP_TO
from .._computed import SMALLEST_PVALUE, Computed
from .._method import Problem, TailMethod

_TABLES_PER_WORD = 4
"""So many tables take as long as one word of one resample."""
_LEAST_COST = 500
_SQUARED_WORDS_IN_A_TASK = 2**14
"""The tables of a variant go up with the square of the samples."""


class ExactTables(TailMethod):
    """It takes genotype statistics without strata or units, unless all assignments are few."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        scorer, self._costs = problem.scorer, np.inf
        self._margins = margins = scorer.margins() if isinstance(scorer, HasTables) else None
        if margins is not None and problem.scheme.n_assignments > ENUMERATE_UP_TO:
            n0, n1, n2 = margins.totals.T + 1
            n_tables = n0 * n1 * n2 / np.maximum(np.maximum(n0, n1), n2)
            n_resamples = np.floor(n_tables / (_TABLES_PER_WORD * margins.n_words))
            self._costs = np.maximum(n_resamples, _LEAST_COST)

    def costs(self) -> Floats | float:
        return self._costs

    def answer(self, features: Ints, precision: Floats, limits: Limits) -> Computed:
        return Computed.from_logs(np.log(self.pvalues(features, limits)), np.zeros(features.size))

    def pvalues(self, features: Ints, limits: Limits) -> Floats:
        """Return the chance of a chi-square at or over the upper limit."""
        assert self._margins is not None
        totals, n_cases, weights, n_words = self._margins
        pvalues, cutoffs = np.empty(features.size), limits[1]

        def work(chunk: slice) -> None:
            rows = features[chunk]
            own = (np.ascontiguousarray(x[rows]) for x in (totals, n_cases, weights, cutoffs))
            _tails(*own, pvalues[chunk])

        tasks = slices(features.size, _SQUARED_WORDS_IN_A_TASK // n_words**2)
        run_tasks(work, tasks, self.problem.n_jobs)
        return np.clip(pvalues, SMALLEST_PVALUE, 1)


@kernel
def _tails(
    totals: Floats, n_cases: Floats, weights: Floats, cutoffs: Floats, pvalues: Floats
) -> None:
    for row in range(pvalues.size):
        pvalues[row] = _tail(totals[row], n_cases[row], weights[row], cutoffs[row])


@allocating_subkernel
def _binomial(n: int, share: float) -> Floats:
    """Return the binomial probabilities, worked outwards from the mode."""
    chances, mode, odds = np.empty(n + 1), min(int((n + 1) * share), n), share / (1 - share)
    chances[mode] = 1.0
    for k in range(mode, n):
        chances[k + 1] = chances[k] * ((n - k) / (k + 1) * odds)
    for k in range(mode, 0, -1):
        chances[k - 1] = chances[k] * (k / (n - k + 1) / odds)
    return chances / chances.sum()


@allocating_subkernel
def _tail(totals: Floats, n_cases: float, weights: Floats, cutoff: float) -> float:
    """Return the chance of a chi-square of `cutoff` or more, among tables with these margins.

    Three independent binomial counts, given their sum, have the law of such a table.
    """
    constants, r = constants_of(totals, weights), int(n_cases)
    n0, n1, n2, n = int(totals[0]), int(totals[1]), int(totals[2]), constants[0]
    share = n_cases / n
    none, one, two = _binomial(n0, share), _binomial(n1, share), _binomial(n2, share)
    none_from_the_top, total = none[::-1].copy(), 0.0
    for r2 in range(min(n2, r) + 1):
        fewest, most = max(r - r2 - n0, 0), min(n1, r - r2)
        chances = one[fewest : most + 1], none_from_the_top[n0 - (r - r2 - fewest) :]
        total += two[r2] * _row_tail(*chances, n_cases, fewest, r2, constants, cutoff)
    log_ways = math.lgamma(n + 1) - math.lgamma(n_cases + 1) - math.lgamma(n - n_cases + 1)
    log_each_way = n_cases * math.log(share) + (n - n_cases) * math.log1p(-share)
    return total / math.exp(log_ways + log_each_way)


@subkernel_in_any_order
def _row_tail(
    one: Floats,
    none: Floats,
    n_cases: float,
    fewest: int,
    r2: int,
    constants: tuple[float, ...],
    cutoff: float,
) -> float:
    """Add up the extreme tables with `r2` cases of two copies, and `fewest` or more of one."""
    total = 0.0
    for i in range(one.size):
        statistic = chi_square(n_cases, np.float64(np.int32(fewest + i)), float(r2), constants)
        total += one[i] * none[i] * (statistic >= cutoff)
    return total
