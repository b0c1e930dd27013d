"""Wilcoxon's test of a group against a reference, from a few sums over their non-zeros.

The reference is sorted and summed once. A group then costs a pass over its own non-zeros, however
large the reference is. ``tails/rank_sums`` has the symbols.
"""

import numpy as np

from .._utils._typing import Floats, Ints
from ..inputs._features import Features
from ..models._slope_errors import of_two_groups
from ._abilities import RankSums
from ._alternatives import oriented
from ._scorer import Limits
from .kernels._comparisons import N_NON_ZERO, SQUARES, SUM, TIES, WINS, compare
from .kernels._rank_counts import has_many_zeros


class SortedReference:
    """The sparse features of a reference. `order` is each row's argsort, one after another."""

    def __init__(self, features: Features, order: Ints) -> None:
        self._n_samples, self._indptr = features.n_samples, features.indptr
        self._ordered = features.stored[order + self._indptr[:-1].repeat(np.diff(self._indptr))]
        everyone = np.arange(features.n_features)
        self._sums = compare(features, self._ordered, np.zeros_like(self._indptr), everyone)

    def summary(self, group: Features, rows: Ints) -> "RankSummary":
        """Return the summary of some sorted features of a group."""
        own = compare(group, self._ordered, self._indptr, rows)
        others = self._sums if rows.size == group.n_features else self._sums[:, rows]
        return RankSummary(self._n_samples + group.n_samples, group.n_samples, own, others)


class RankSummary:
    """Of `n` samples, `k` are the group. `own` and `others` are each side's sums by `compare`."""

    def __init__(self, n: int, k: int, own: Floats, others: Floats) -> None:
        m, j = own[N_NON_ZERO] + others[N_NON_ZERO], own[N_NON_ZERO]
        ties, total = own[TIES] + others[TIES], own[SUM] + others[SUM]
        self.rank_sums = RankSums(n, k, m.astype(np.int64), ties, np.ones(m.size))
        self._centre = m * (k / 2)
        self._deviation = j * (n - others[N_NON_ZERO]) / 2 + own[WINS] - self._centre
        self._squares = m * (n - m) * (n / 4) + (m * (m * m - 1) - ties) / 12
        """Of the mid-ranks about their mean."""
        self.tested, self.means = m > 0, total / n
        self.effects = of_two_groups(
            (n - k, k), (others[SUM], own[SUM]), own[SQUARES] + others[SQUARES]
        )
        self.is_valid = has_many_zeros(m, n) & np.isfinite(self.effects.errors)
        """Where all this holds. Few zeros, and negative or missing values, need the ranks."""

    @property
    def z_scores(self) -> Floats:
        """The rank sum, standardised under permutation; NaN if all values are 0."""
        n, k = self.rank_sums[:2]
        with np.errstate(invalid="ignore", divide="ignore"):
            return self._deviation / np.sqrt(self._squares * (k * (n - k) / n / (n - 1)))

    @property
    def tie_factors(self) -> Floats:
        """The standard deviation of the mid-ranks, over that without ties."""
        n = self.rank_sums.n_samples
        with np.errstate(invalid="ignore"):
            return np.sqrt(self._squares / ((n**3 - n) / 12))

    def limits(self, alternative: str) -> Limits:
        """Return the rank sums at or beyond which a permutation is extreme."""
        reach, never = oriented(self._deviation, alternative), np.full(self._centre.size, np.inf)
        lower = -never if alternative == "greater" else self._centre - reach
        return lower, never if alternative == "less" else self._centre + reach
