"""Wilcoxon's test of many groups against a reference, from a few sums over their non-zeros.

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
        sizes, nothing = np.array([features.n_samples]), np.zeros_like(self._indptr)
        self._sums = compare(features, sizes, self._ordered, nothing)

    def summary(self, groups: Features, sizes: Ints) -> "RankSummary":
        """Return the summary of groups of these sizes, whose samples follow each other."""
        own, k = compare(groups, sizes, self._ordered, self._indptr), sizes[:, None]
        return RankSummary(self._n_samples + k, k, own, self._sums)


class RankSummary:
    """All that a first pass needs, in arrays of shape (groups, features).

    Of a group's `n` samples, `k` are its own and the rest the reference; both have the shape
    (groups, 1). `own` and `others` are each side's sums by `compare`.
    """

    def __init__(self, n: Ints, k: Ints, own: Floats, others: Floats) -> None:
        self._sizes = n, k
        self._n, self._k = n, k = n.astype(float), k.astype(float)
        self._m = m = own[N_NON_ZERO] + others[N_NON_ZERO]
        self._ties = own[TIES] + others[TIES]
        self._centre = m * (k / 2)
        self._deviation = own[N_NON_ZERO] * (n - others[N_NON_ZERO]) / 2 + own[WINS] - self._centre
        self._squares = m * (n - m) * (n / 4) + (m * (m * m - 1) - self._ties) / 12
        """Of the mid-ranks about their mean."""
        self.tested, self.means = m > 0, (own[SUM] + others[SUM]) / n
        self.effects = of_two_groups(
            (n - k, k), (others[SUM], own[SUM]), own[SQUARES] + others[SQUARES]
        )
        self.is_valid = has_many_zeros(m, n) & np.isfinite(self.effects.errors)
        """Where all this holds. Few zeros, and negative or missing values, need the ranks."""

    @property
    def rank_sums(self) -> RankSums:
        """The tests, group after group."""
        n_samples, k = (np.repeat(each, self._m.shape[1]) for each in self._sizes)
        n_non_zero = np.where(self.is_valid, self._m, 0).astype(np.int64)
        return RankSums(n_samples, k, n_non_zero.ravel(), self._ties.ravel(), np.ones(k.size))

    @property
    def z_scores(self) -> Floats:
        """The rank sum, standardised under permutation; NaN if all values are 0."""
        n, k = self._n, self._k
        with np.errstate(invalid="ignore", divide="ignore"):
            return self._deviation / np.sqrt(self._squares * (k * (n - k) / n / (n - 1)))

    @property
    def tie_factors(self) -> Floats:
        """The standard deviation of the mid-ranks, over that without ties."""
        with np.errstate(invalid="ignore"):
            return np.sqrt(self._squares / ((self._n**3 - self._n) / 12))

    def limits(self, alternative: str) -> Limits:
        """Return the sums at or beyond which a permutation is extreme, for `rank_sums`."""
        centre, reach = self._centre.ravel(), oriented(self._deviation.ravel(), alternative)
        lower = np.full(centre.size, -np.inf) if alternative == "greater" else centre - reach
        upper = np.full(centre.size, np.inf) if alternative == "less" else centre + reach
        return lower, upper
