"""Welch's t."""

from typing import Any

import numpy as np

from .._utils._jit import kernel
from .._utils._typing import Floats, Ints
from ..inputs._design import Design
from ..inputs._features import Features
from ..sampling._schemes import Scheme
from ._base import BaseStatistic
from ._effects import MEAN_DIFFERENCE, slopes
from ._gappy import GappyWelch
from ._scorer import Scorer
from ._sums import SumScorer, odds
from ._values import Values, prepare


class Welch(BaseStatistic):
    """Welch's t, of values centred within strata."""

    _name = "welch"
    _needs = "two groups"
    _studentises_strata = False
    _gaps = "shared"

    def _effect_name(self, design: Design) -> str:
        return MEAN_DIFFERENCE

    def _effects(self, features: Features, design: Design) -> Floats:
        return slopes(features, design)

    def _can_test(self, design: Design) -> bool:
        return design.is_resamplable and design.target.sizes.min() > 1

    def _bind_with_gaps(
        self, features: Features, design: Design, scheme: Any, n_jobs: int | None
    ) -> Scorer:
        columns = design.by_unit().target.indicators[:, 1:]
        return GappyWelch(features, design, scheme, lambda _: columns, ranks=False, n_jobs=n_jobs)

    def _bind(
        self, features: Features, design: Design, scheme: Scheme, n_jobs: int | None
    ) -> SumScorer:
        values = prepare(features, design, ranks=False, n_jobs=n_jobs)
        return _WelchScorer(values, design.by_unit(), scheme)


class _WelchScorer(SumScorer):
    """The score is ``t |t| / (t² + 1)``, which needs no root and is finite where t is not."""

    def __init__(self, values: Values, design: Design, scheme: Scheme) -> None:
        self._sizes = design.target.sizes.astype(float)
        # A permutation keeps the totals, so the larger group's sums follow from the smaller's.
        self._small = int(np.argmin(self._sizes))
        groups = [self._small] if scheme.keeps_values else [self._small, 1 - self._small]
        table = design.target.indicators[:, groups]
        super().__init__(values, design, scheme, table, table)
        self.observe()
        self.statistic = np.sign(self.observed) * np.sqrt(odds(np.abs(self.observed)))

    def combine(self, features: Ints, *sums: Floats) -> Floats:
        constants = self.offsets, self.square_offsets, self.total, self.floor
        sizes = self._sizes[self._small], self._sizes[1 - self._small]
        return _welch(*sums, features, *constants, *sizes, 1.0 if self._small else -1.0)


@kernel
def _welch(
    sums: Floats,
    squares: Floats,
    features: Ints,
    offsets: Floats,
    square_offsets: Floats,
    total: Floats,
    floor: Floats,
    n_a: float,
    n_b: float,
    sign: float,
) -> Floats:
    n_features, n_columns, width = sums.shape
    scores = np.empty((n_features, width))
    last = n_columns - 1
    per_a, per_b = 1 / n_a, 1 / n_b
    weight_a, weight_b = per_a / (n_a - 1), per_b / (n_b - 1)
    # With one column, group b has the totals less group a's sums.
    turn = 1.0 if last else -1.0
    for row in range(n_features):
        feature = features[row]
        sum_a0, sum_b0 = offsets[feature, 0], offsets[feature, last]
        square_a0 = square_offsets[feature, 0]
        square_b0 = square_offsets[feature, last] + (0.0 if last else total[feature])
        least = floor[feature] * min(weight_a, weight_b)
        for resample in range(width):
            sum_a = sums[row, 0, resample] - sum_a0
            sum_b = turn * (sums[row, last, resample] - sum_b0)
            mean_a, mean_b = sum_a * per_a, sum_b * per_b
            within_a = squares[row, 0, resample] - square_a0 - sum_a * mean_a
            within_b = turn * (squares[row, last, resample] - square_b0) - sum_b * mean_b
            shift = sign * (mean_a - mean_b)
            spread = shift * shift + within_a * weight_a + within_b * weight_b
            score = shift * abs(shift) / spread
            scores[row, resample] = score if spread > least else 0.0
    return scores
