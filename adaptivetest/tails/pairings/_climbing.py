"""Climb to the likeliest ways to be extreme: the *peaks* of the null density along the boundary.

From a start, tilt towards its plane, move the plane to where the tilted sums lie, and repeat.
"""

from typing import NamedTuple

import numpy as np

from ..._utils._jit import bare_kernel
from ..._utils._typing import Bools, Floats, Ints
from ._batch import Batch, Sides
from ._moments import Planes, moments_at
from ._region import dots, unit_vectors

TOLERANCE = 0.05
"""How precise the logarithm of a peak's tail is, at best."""
_MOST_STEPS = 8
_SETTLED, _SAME = 0.2, 1.5
"""Distances between planes, in the standard deviations by which draws about one of them scatter."""
_HOPELESS = 12.0
"""A start whose logarithm is so far under the best is not followed, unless it is a side's."""
_SOFTNESS = 0.04
"""`Goal.softness`, as a share of the variance that normal data would have under the tilt."""


class Peaks(NamedTuple):
    """A row for each peak, by rising feature."""

    features: Ints
    poles: Floats
    anchors: Floats
    states: Floats
    logs: Floats
    """Roughly the logarithm of the plane's tail."""

    def take(self, rows: Ints | Bools) -> "Peaks":
        """Return some of them."""
        return Peaks._make(each[rows] for each in self)

    def joined(self, others: "Peaks") -> "Peaks":
        """Return both, with these first within each feature."""
        both = Peaks._make(map(np.concatenate, zip(self, others, strict=True)))
        return both.take(np.argsort(both.features, kind="stable"))

    def firsts(self) -> "Peaks":
        """Return the first of each feature."""
        return self.take(np.diff(self.features, prepend=-1) > 0)

    def best(self, n_features: int) -> Floats:
        """Return each feature's highest logarithm."""
        highest = np.full(n_features, -np.inf)
        np.fmax.at(highest, self.features, self.logs)
        return highest


def softnesses(batch: Batch) -> Floats:
    """Return each feature's `Goal.softness`, for a tilt that need not be exact."""
    return _SOFTNESS * (1 - batch.region.shares) ** 2 / batch.n_samples


class Climber:
    """It moves the planes of a batch."""

    def __init__(self, batch: Batch, sides: Sides) -> None:
        self.batch, self._sides, self._region = batch, sides, batch.region

    def starts(self, features: Ints, poles: Floats, anchors: Floats | None = None) -> Peaks:
        """Return planes that have not been tilted to. By default, their anchors are at 0."""
        if anchors is None:
            anchors = np.zeros((features.size, self._region.n_nuisance))
        states = self._sides.cold_starts(features, self.batch.first_thetas[features])
        anchors = self._region.take(features).inside(anchors)
        return Peaks(features, unit_vectors(poles), anchors, states, np.zeros(features.size))

    def climbed(self, starts: Peaks, known: Peaks | None = None) -> Peaks:
        """Return the known peaks, and the new ones that the starts lead to."""
        known = starts.take(np.arange(0)) if known is None else known
        n_features, is_live = self.batch.n_features, np.ones(starts.features.size, dtype=bool)
        for _ in range(_MOST_STEPS):
            is_new = self.are_new(starts, known)
            starts, is_live = starts.take(is_new), is_live[is_new]
            if not is_live.any():
                break
            rows = np.flatnonzero(is_live)
            is_live[rows] = self.step(starts, rows) > _SETTLED**2
            if self._region.n_target > 1:
                best = np.maximum(known.best(n_features), starts.best(n_features))
                is_live &= starts.logs > best[starts.features] - _HOPELESS
        return known.joined(starts)

    def step(self, peaks: Peaks, rows: Ints) -> Floats:
        """Move some planes to where their tilts lead, and return the squared distances."""
        own = peaks.take(rows)
        region, before = self._region.take(own.features), self._places(own)
        directions, aims = region.planes(own.poles, own.anchors)
        goals = np.broadcast_arrays(aims, np.inf, softnesses(self.batch)[own.features], TOLERANCE)
        planes = Planes(own.features, directions, np.column_stack(goals), own.states)
        found = moments_at(*self._sides, planes, with_spreads=False)

        widths = own.states[:, -1] * np.sqrt(2 * np.pi * found.variances)
        peaks.logs[rows] = np.nan_to_num(found.log_bounds - np.log1p(widths), nan=-np.inf)
        x, y = region.split(found.means)
        peaks.states[rows], peaks.anchors[rows] = own.states, region.inside(y)
        if region.n_target > 1:
            peaks.poles[rows] = unit_vectors(x)
        moves = self._places(peaks.take(rows)) - before
        return dots(moves, moves)

    def are_new(self, peaks: Peaks, known: Peaks) -> Bools:
        """Return which peaks are far from the known ones, and from those before them."""
        features = np.concatenate([known.features, peaks.features])
        order = np.argsort(features, kind="stable")
        places = np.vstack([self._places(known), self._places(peaks)])[order]
        is_kept = order < known.features.size
        _keep_far_ones(features[order], places, is_kept)
        return is_kept[order >= known.features.size]

    def _places(self, peaks: Peaks) -> Floats:
        """Return coordinates in which the draws about a plane scatter by about 1."""
        precisions = self.batch.normal_thetas * np.sqrt(self._region.shares)
        scales = np.sqrt(precisions)[peaks.features, None]
        # Two sides are never one peak.
        poles = peaks.poles * (scales if self._region.n_target > 1 else _SAME)
        return np.hstack([poles, peaks.anchors * scales])


@bare_kernel
def _keep_far_ones(features: Ints, places: Floats, is_kept: Bools) -> None:
    first = 0
    for row in range(features.size):
        first = first if features[first] == features[row] else row
        nearest = np.inf
        for earlier in range(first, row):
            squares = 0.0
            for axis in range(places.shape[1]):
                squares += (places[row, axis] - places[earlier, axis]) ** 2
            nearest = min(nearest, squares) if is_kept[earlier] else nearest
        is_kept[row] |= nearest > _SAME**2
