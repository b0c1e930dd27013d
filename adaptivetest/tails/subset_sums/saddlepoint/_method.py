"""The tail of a sum of many samples, at a cost that does not grow with their number.

`_binning` makes a few weighted atoms of a feature's values, and `_solver` tilts those. `_formula`
has Skovgaard's formula and its symbols, and `_error` its error. Sparse features go by `_clumps`.
`_cross_check` then holds small answers against the real values.
"""

import numpy as np

from ...._utils._jit import bare_kernel
from ...._utils._threads import run_tasks, slices
from ...._utils._typing import Floats, Ints
from ....counting._abilities import HasSubsetSums, PlainSums
from ....counting._scorer import Limits
from ..._computed import Computed
from ..._method import TailMethod
from .._method import SUBSET_SUM_COST
from ._binning import N_ATOMS, Bins, bins_of
from ._clumps import is_clumped, tail_by_clump
from ._cross_check import LARGEST_GAP, upper_bounds
from ._formula import binned_tail
from ._solver import Goal

_FEWEST_TO_BIN, _FEWEST_IN_GROUP = 500, 20
"""From so many samples, a saddlepoint is usually precise, and cheaper than a burn-in."""
_DEEP, _DEEP_SLACK = 1e-30, 3
"""Under this p-value, so many times the error aimed at is not worth a slower method."""
_WORTH_A_CHECK = 1 / LARGEST_GAP
"""Any bound would confirm a larger p-value."""
_FEATURES_IN_A_TASK = 512
_LEAST_ERROR = 2e-4


def takes_bins(n_samples: int, group_size: int) -> bool:
    """Return whether the saddlepoint is tried on such a sum."""
    smaller = min(group_size, n_samples - group_size)
    return n_samples >= _FEWEST_TO_BIN and smaller >= _FEWEST_IN_GROUP


class Saddlepoint(TailMethod):
    """It takes sums of many samples, without strata or gaps."""

    @property
    def is_cheap(self) -> bool:
        return True

    @property
    def _sums(self) -> PlainSums | None:
        scorer = self.problem.scorer
        return scorer.plain_sums() if isinstance(scorer, HasSubsetSums) else None

    def costs(self) -> float:
        sums = self._sums
        # A precise answer may fall to the slower methods for sums, so the cost is theirs.
        return SUBSET_SUM_COST if sums and takes_bins(sums.values.n_samples, sums.k) else np.inf

    def answer(self, features: Ints, precision: Floats, limits: Limits) -> Computed:
        sums, n_jobs, answer = self._sums, self.problem.n_jobs, Computed.none(features.size)
        assert sums is not None
        bins = bins_of(sums.values, n_jobs, features)

        def work(chunk: slice) -> None:
            answer.put(chunk, _checked(sums, bins, features[chunk], limits))

        run_tasks(work, slices(features.size, _FEATURES_IN_A_TASK), n_jobs)
        allowed = np.where(answer.pvalues < _DEEP, _DEEP_SLACK, 1) * precision
        answer.pvalues[np.isfinite(answer.errors) & (answer.errors > allowed)] = np.nan
        return answer


def _checked(sums: PlainSums, bins: Bins, rows: Ints, limits: Limits) -> Computed:
    """Return the formula's p-values, without the small ones that the real values do not confirm."""
    found = saddlepoint_pvalues(bins, rows, sums.k, *(limit[rows] for limit in limits))
    small = np.flatnonzero(found.pvalues < _WORTH_A_CHECK)
    rows = rows[small]
    bounds = upper_bounds(sums.values, bins, rows, sums.k, *(limit[rows] for limit in limits))
    found.pvalues[small[bounds > LARGEST_GAP * found.pvalues[small]]] = np.nan
    return found


def saddlepoint_pvalues(bins: Bins, rows: Ints, k: int, lower: Floats, upper: Floats) -> Computed:
    """Return the chance that `k` values of these rows sum to outside their limits."""
    logs, log_errors = np.empty((2, 2, rows.size))
    _tails(bins, rows, k, np.array([upper, -lower]), logs, log_errors)
    with np.errstate(invalid="ignore", over="ignore"):
        totals = np.logaddexp(*logs)
        errors = np.sum(np.exp(log_errors - totals), axis=0)
    is_certain = lower >= upper
    totals[is_certain] = errors[is_certain] = 0
    return Computed.from_relative(totals, errors + _LEAST_ERROR)


@bare_kernel
def _tails(
    bins: Bins, rows: Ints, k: int, targets: Floats, logs: Floats, log_errors: Floats
) -> None:
    """Write the logarithms of the upper and the lower tail, and of their absolute errors."""
    for place, row in enumerate(rows):
        feature = Bins(bins.atoms[row], bins.edges[row], bins.details[row], bins.layout[row])
        for side in range(2):
            goal = Goal(N_ATOMS, 1.0 * k, 1.0 - 2 * side, targets[side, place])
            if goal.target == np.inf:
                found = -np.inf, -np.inf
            elif is_clumped(feature, goal):
                found = tail_by_clump(feature, goal)
            else:
                found = binned_tail(feature, goal)
            logs[side, place], log_errors[side, place] = found
