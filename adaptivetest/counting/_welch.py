"""Scorers of Welch's t, with and without gaps.

The score is ``t |t| / (t² + 1)``, which needs no root and is finite where t is not.
"""

import math

import numpy as np

from .._utils._typing import Bools, Floats, Ints
from ..inputs._codes import membership
from ..inputs._design import Design
from ..models._linear import group_columns
from ..sampling._cycles import Cycles
from ._abilities import HasPairings, Pairings
from ._gappy import GappyScorer
from ._scorer import Data, Limits
from ._sums import EPSILON, SumScorer
from .kernels._cycle_sums import cycle_sums
from .kernels._welch import Constants, welch_scores


class WelchScorer(SumScorer, HasPairings):
    """The scorer of complete features."""

    def __init__(self, data: Data) -> None:
        target = data.design.by_unit().target
        # A permutation keeps the totals, so the larger group's sums follow from the smaller's.
        small = int(np.argmin(target.sizes))
        groups = [small] if data.scheme.keeps_values else [small, 1 - small]
        table = target.indicators[:, groups]
        super().__init__(data, table, table)
        sums = self.offsets, self.square_offsets, self.total, self.floor
        sizes = float(target.sizes[small]), float(target.sizes[1 - small])
        # As a plain tuple, which numba takes in faster.
        self._constants = tuple(Constants(*sums, *sizes, sign=1.0 if small else -1.0))
        self.observe()

    def combine(self, features: Ints, *sums: Floats) -> Floats:
        return welch_scores(*sums, features, self._constants)

    def pairings(self, features: Ints, lower: Floats, upper: Floats) -> Pairings:
        values, everyone = self.unit_residuals(features), np.ones((1, self.design.n_samples), bool)
        return _as_pairings(values, everyone, self.design, (lower[features], upper[features]))


class GappyWelch(GappyScorer, HasPairings):
    """The scorer of features with different gaps."""

    def __init__(self, data: Data) -> None:
        columns = group_columns(data.design.by_unit())
        super().__init__(data, lambda _: columns, ranks=False)

    def _observe(self) -> None:
        fits, in_group = self._fits, self.design.target.codes == 1
        self._table = (self.is_present & in_group)[:, None].astype(float)
        sizes = np.array([np.sum(self.is_present & own, axis=1) for own in (in_group, ~in_group)])
        self.tested, self._sizes = self.tested & (sizes.min(axis=0) > 1), np.maximum(sizes, 2)

        features = np.arange(self.tested.size)
        sums = [np.nan_to_num(each) @ in_group for each in (fits.residuals, fits.residuals**2)]
        noise = fits.noise * math.sqrt(in_group.size)
        pushed = np.array(sums)[:, :, None] + noise[:, None] * np.array([[[0, 1, 0]], [[0, 0, 2]]])
        scores = self._combine(features, *pushed)
        self.observed = scores[:, 0]
        moves = np.abs(scores - scores[:, :1]).sum(axis=1)
        self.tolerance = moves + noise**2 + 16 * EPSILON * np.abs(self.observed)

    def _combine(self, features: Ints, sums: Floats, squares: Floats) -> Floats:
        n_a, n_b = self._sizes[:, features, None]
        shift = sums * (1 / n_a + 1 / n_b)
        spread = shift**2 + (squares - sums**2 / n_a) / (n_a * (n_a - 1))
        spread += (1 - squares - sums**2 / n_b) / (n_b * (n_b - 1))
        return shift * np.abs(shift) / np.maximum(spread, EPSILON)

    def scores(self, features: Ints, weights: Cycles) -> Floats:
        residuals = self._fits.residuals[features]
        planes = residuals, residuals**2
        sums, squares = (cycle_sums(each, self._table, features, weights)[:, 0] for each in planes)
        return self._combine(features, sums, squares)

    def pairings(self, features: Ints, lower: Floats, upper: Floats) -> Pairings:
        values, is_present = self._fits.residuals[features], self.is_present[features]
        return _as_pairings(values, is_present, self.design, (lower[features], upper[features]))


def _as_pairings(values: Floats, is_present: Bools, design: Design, limits: Limits) -> Pairings:
    """Solve the score for S, the sum of group a's values, given Q, the sum of their squares.

    With ``w = 1 / (n (n - 1))`` for each group, the score's size is at least L where

        S² ((1 - L) (1 / n_a + 1 / n_b)² + L (w_a / n_a + w_b / n_b)) >= L (w_b + (w_a - w_b) Q).
    """
    in_a, by_stratum = 1.0 * (is_present & (design.target.codes == 1)), membership(design.strata)
    shares = in_a @ by_stratum / np.maximum(is_present @ by_stratum, 1)
    shares = shares[:, design.strata] * is_present
    weights = in_a - shares
    lengths = np.linalg.norm(weights, axis=1)

    n_a = in_a.sum(axis=1)
    n_b = is_present.sum(axis=1) - n_a
    w_a, w_b = 1 / (n_a * (n_a - 1)), 1 / (n_b * (n_b - 1))
    mean_q = np.nansum(shares * values**2, axis=1)
    usual = w_b + (w_a - w_b) * mean_q

    def as_correlation(limit: Floats) -> Floats:
        size = np.minimum(np.abs(limit), 1)
        slope = (1 - size) * (1 / n_a + 1 / n_b) ** 2 + size * (w_a / n_a + w_b / n_b)
        found = np.sign(limit) * np.sqrt(size * usual / slope) / lengths
        return np.where(np.isinf(limit), limit, found)

    lower, upper = map(as_correlation, limits)
    weights = (weights / lengths[:, None])[:, None]
    return Pairings(values, weights, 1, lower, upper, (w_b - w_a) * lengths / usual)
