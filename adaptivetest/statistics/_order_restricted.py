"""The order-restricted statistic for time courses and dose responses (Peddada et al., 2003)."""

import numpy as np

from .._utils._jit import kernel
from .._utils._typing import Array, Floats, Ints
from ..inputs._design import Design
from ..inputs._features import Features
from ..inputs._variances import warn_of_variances
from ..sampling._schemes import Scheme
from ._base import BaseStatistic, Findings
from ._sums import SumScorer, odds
from ._values import Values, prepare


class OrderRestricted(BaseStatistic):
    """The best standardised contrast over rising, falling, peaked and dipping profiles.

    The group means are fitted under each profile's order by weighted least squares. The
    contrast is between the profile's turning point and an end, which the order puts furthest
    apart, and its standard error comes from the pooled variance.
    """

    _name = "order_restricted"
    _needs = "ordered groups"
    _is_signed = False
    _studentises_strata = False

    def _warn_of_data(self, findings: Findings) -> None:
        warn_of_variances(findings.table, findings.design, findings.nulls)

    def _can_test(self, design: Design) -> bool:
        return design.is_resamplable and design.target.sizes.min() > 0 and _df(design) > 0

    def _bind(
        self, features: Features, design: Design, scheme: Scheme, n_jobs: int | None
    ) -> SumScorer:
        values = prepare(features, design, ranks=False, n_jobs=n_jobs)
        return _ProfileScorer(values, design.by_unit(), scheme)


def _df(design: Design) -> int:
    return design.n_samples - design.n_strata - design.target.levels.size + 1


class _ProfileScorer(SumScorer):
    """The score is the squared contrast over itself plus the residual sum of squares."""

    has_sign = False

    def __init__(self, values: Values, design: Design, scheme: Scheme) -> None:
        ones = None if scheme.keeps_values else np.ones((design.n_samples, 1))
        self._sizes = design.target.sizes.astype(float)
        super().__init__(values, design, scheme, design.target.indicators, ones)
        self.swap_cost = self._sizes.size
        self.observe()
        self.statistic = np.sqrt(odds(self.observed) * _df(design))

    def combine(self, features: Ints, *sums: Floats) -> Floats:
        totals = self.totals(features, sums)
        return _scores(sums[0], self.offsets[features], self._sizes, totals, self.floor[features])

    @property
    def extra(self) -> dict[str, Array]:
        sums = self.observed_sums(np.arange(self.tested.size))[0][:, :, 0] - self.offsets
        # The features take the place of the resamples. Ties go to the simpler profile.
        peaks, dips = _contrasts(np.ascontiguousarray(sums.T), self._sizes)
        contrasts = np.vstack([peaks[-1], peaks[0], peaks[1:-1], dips[1:-1]])
        best = np.argmax(contrasts >= contrasts.max(axis=0) * (1 - 1e-9), axis=0)
        inner = self.design.target.levels[1:-1]
        turning = [f"{turn} at {level}" for turn in ("peak", "dip") for level in inner]
        names = np.array(["rising", "falling", *turning], dtype=object)
        return {"profile": np.where(self.tested, names[best], "")}


@kernel
def _contrasts(sums: Floats, sizes: Floats) -> Floats:
    """Return the contrasts of a peak, and of a dip, at each group, from groups × resamples sums.

    No pooling of violators is needed. The fit at a peak is the largest mean of a run of groups
    through it. The fit at an end is the smallest mean of a run from that end which stops short of
    the peak, or the peak's own fit if that is smaller. A dip is a peak of the negated means.
    """
    n_groups, width = sums.shape
    means = np.empty((n_groups, n_groups, width))
    total, best = np.empty(width), np.empty(width)
    for first in range(n_groups):
        total[:], size = 0.0, 0.0
        for last in range(first, n_groups):
            size += sizes[last]
            for i in range(width):
                total[i] += sums[last, i]
                means[first, last, i] = total[i] * (1 / size)

    contrasts, top = np.zeros((2, n_groups, width)), np.empty((n_groups, width))
    for side in range(2):
        sign = 1.0 - 2 * side
        top[:] = -np.inf
        for first in range(n_groups):
            best[:] = -np.inf
            for last in range(n_groups - 1, first - 1, -1):
                for i in range(width):
                    best[i] = max(best[i], sign * means[first, last, i])
                    top[last, i] = max(top[last, i], best[i])
        for end, step in ((0, 1), (n_groups - 1, -1)):
            best[:] = np.inf
            for distance in range(1, n_groups):
                peak = end + step * distance
                run = means[min(end, peak - step), max(end, peak - step)]
                weight = 1 / np.sqrt(1 / sizes[end] + 1 / sizes[peak])
                for i in range(width):
                    best[i] = min(best[i], sign * run[i])
                    contrast = (top[peak, i] - best[i]) * weight
                    contrasts[side, peak, i] = max(contrasts[side, peak, i], contrast)
    return contrasts


@kernel
def _scores(sums: Floats, offsets: Floats, sizes: Floats, totals: Floats, floor: Floats) -> Floats:
    n_features, n_groups, width = sums.shape
    scores = np.zeros((n_features, width))
    centred, within = np.empty((n_groups, width)), np.empty(width)
    for row in range(n_features):
        for i in range(width):
            within[i] = totals[row, min(i, totals.shape[1] - 1)]
        for group in range(n_groups):
            offset, weight = offsets[row, group], 1 / sizes[group]
            for i in range(width):
                centred[group, i] = sums[row, group, i] - offset
                within[i] -= centred[group, i] ** 2 * weight
        contrasts = _contrasts(centred, sizes)
        for group in range(n_groups):
            for i in range(width):
                scores[row, i] = max(scores[row, i], contrasts[0, group, i], contrasts[1, group, i])
        for i in range(width):
            square = scores[row, i] ** 2
            scores[row, i] = square / (square + within[i]) if square + within[i] > floor[row] else 0
    return scores
