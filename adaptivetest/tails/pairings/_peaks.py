"""Find the likeliest ways to be extreme: the *peaks* of the null density along the boundary.

From a start, tilt towards its plane, move the plane to where the tilted sums lie, and repeat. There
can be many peaks: one for each side, for each group that can be the odd one out, and for each row
of high leverage that an outlier can land on.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..._utils._jit import bare_kernel
from ..._utils._typing import Bools, Floats, Ints
from ...inputs._codes import membership
from ._batch import Batch, Sides
from ._levers import high_leverage_rows, levers_of
from ._moments import Planes, moments_at
from ._region import dots, unit_vectors

_MOST_CLIMBS = 8
_SETTLED, _SAME = 0.2, 1.5
"""Distances between planes, in the standard deviations by which draws about one of them scatter."""
_HOPELESS, _NEGLIGIBLE, _RIVAL = 12.0, 7.0, 4.0
"""How far under the best a logarithm must be: to stop climbing, to drop, and not to swap groups."""
_TOLERANCE = 0.05
_SOFTNESS = 0.04
"""`Goal.softness`, as a share of the variance that normal data would have under the tilt."""
_N_LEVERS, _LEVER_ANCHOR = 3, 0.6
"""So many rows of high leverage give starts, with an anchor this far towards and away from each."""
_LEAST_LEVER = 0.15
"""Levers are not tried where an outlier on one would change the tail's logarithm by less."""
_N_PROBES, _FLAT = 12, 2.5
"""So many arbitrary poles show whether the best peak's logarithm stands out by more than this."""
_MOST_PEAKS = 80
_NEARLY_ALL = 0.8
"""Where groups and covariates explain over this share, peaks are many, and swaps miss them."""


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


class Search:
    """The search for the peaks of a batch."""

    def __init__(self, batch: Batch, sides: Sides) -> None:
        self._batch, self._sides, self._region = batch, sides, batch.region
        self._is_crowded = np.zeros(batch.n_features, dtype=bool)
        """Where the peaks are too many to list."""

    def parts(self) -> tuple[Peaks, Peaks]:
        """Return the peaks that matter, and for each feature a plane that stands for any pole.

        There is always a peak on each side that counts. A feature with too many gets none, since
        a list of some would hide the lack of the others.
        """
        n_features, n_target = self._batch.n_features, self._region.n_target
        peaks = self._by_side() if n_target == 1 else self._by_group()
        if self._region.n_nuisance:
            peaks = self._climbed(peaks, self._levers(peaks))
        best = peaks.best(n_features)
        is_kept = peaks.logs >= best[peaks.features] - _NEGLIGIBLE
        if n_target == 1:
            sides = 2 * peaks.features + (peaks.poles[:, 0] > 0)
            is_kept |= peaks.logs == peaks._replace(features=sides).best(2 * n_features)[sides]

        highest = peaks.take(peaks.logs >= best[peaks.features] - _TOLERANCE).firsts()
        even = self._starts(highest.features, highest.poles)._replace(logs=best)
        even.states[:, -1] = highest.states[:, -1]
        return peaks.take(is_kept & ~self._is_crowded[peaks.features]), even

    def _starts(self, features: Ints, poles: Floats, anchors: Floats | None = None) -> Peaks:
        if anchors is None:
            anchors = np.zeros((features.size, self._region.n_nuisance))
        states = self._sides.cold_starts(features, self._batch.first_thetas[features])
        anchors = self._region.take(features).inside(anchors)
        return Peaks(features, unit_vectors(poles), anchors, states, np.zeros(features.size))

    def _by_side(self) -> Peaks:
        signs = np.array([1.0, -1.0])
        features, columns = np.nonzero(self._region.sides[:, None] * signs >= 0)
        starts = self._starts(features, signs[columns, None])
        return self._climbed(starts.take(features < 0), starts)

    def _by_group(self) -> Peaks:
        """Start from the data, from each group against the rest, and from some arbitrary poles."""
        batch, n_target = self._batch, self._region.n_target
        arbitrary = np.random.default_rng(0).normal(size=(1, _N_PROBES, n_target))
        probes = self._for_each_feature(arbitrary)
        self._step(probes, np.arange(probes.features.size))
        typical = logsumexp(probes.logs.reshape(-1, _N_PROBES), axis=1) - np.log(_N_PROBES)

        observed = dots(batch.weights[:, :n_target], batch.planes[:, :1])[:, None]
        sums = np.broadcast_to(
            self._group_sums(), (batch.n_features, *self._group_sums().shape[1:])
        )
        starts = self._for_each_feature(np.hstack([observed, -observed, sums, -sums]))
        peaks = self._climbed(starts.take(starts.features < 0), starts.joined(probes))
        is_narrow = peaks.best(batch.n_features) > typical + _FLAT
        if self._region.n_nuisance:
            self._is_crowded |= is_narrow & (self._region.shares > _NEARLY_ALL)
        return self._with_swaps(peaks, is_narrow)

    def _for_each_feature(self, poles: Floats) -> Peaks:
        n_features, (_, n_poles, n_target) = self._batch.n_features, poles.shape
        poles = np.broadcast_to(poles, (n_features, n_poles, n_target)).reshape(-1, n_target)
        return self._starts(np.repeat(np.arange(n_features), n_poles), poles)

    def _group_sums(self) -> Floats:
        """Return tables × groups × target: the sum of each group's rows."""
        weights = self._batch.weights[:, : self._region.n_target]
        sums = weights.reshape(-1, weights.shape[2]) @ membership(self._batch.design.target.codes)
        return np.moveaxis(sums.reshape(*weights.shape[:2], -1), 1, 2)

    def _with_swaps(self, peaks: Peaks, is_narrow: Bools) -> Peaks:
        """Let two groups trade places in each high peak, until no new one comes of it.

        Groups of like size give a family of peaks, which random poles miss if they are narrow.
        """
        batch, sums = self._batch, self._group_sums()
        sizes = np.maximum(batch.is_present @ membership(batch.design.target.codes), 1)
        swaps = np.array([_swapped(sums.shape[1], *pair) for pair in _pairs(sums.shape[1])])
        done = peaks.take(peaks.features < 0)
        while True:
            is_high = peaks.logs >= peaks.best(batch.n_features)[peaks.features] - _RIVAL
            n_high = np.bincount(peaks.features[is_high], minlength=batch.n_features)
            self._is_crowded |= is_narrow & (n_high > _MOST_PEAKS)
            is_due = is_high & (is_narrow & ~self._is_crowded)[peaks.features]
            due = peaks.take(is_due & self._are_new(done, peaks))
            if not due.features.size:
                return peaks
            # One peak of each feature at a time, so that a crowd is noticed before it is climbed.
            due = due.firsts()
            own = sums[np.minimum(due.features, len(sums) - 1)]
            means = dots(own, due.poles[:, None]) / sizes[np.minimum(due.features, len(sizes) - 1)]
            poles = (means[:, swaps] @ own).reshape(-1, own.shape[2])
            starts = self._starts(np.repeat(due.features, len(swaps)), poles)
            done, peaks = done.joined(due), self._climbed(peaks, starts)

    def _levers(self, peaks: Peaks) -> Peaks:
        """Return starts with far anchors, at the poles of each feature's two best peaks."""
        batch, region = self._batch, self._region
        order = np.lexsort((-peaks.logs.round(6), peaks.features))
        ranks = np.arange(order.size) - np.searchsorted(peaks.features, peaks.features)
        is_strong = batch.normal_thetas * levers_of(batch).effects > _LEAST_LEVER
        peaks = peaks.take(order[(ranks < 2) & is_strong[peaks.features]])
        if region.is_welch:
            anchors = (np.abs(batch.weights).max(axis=2) * np.abs(batch.planes[:, 1:]).sum(axis=2))[
                :, None
            ]
        else:
            anchors = unit_vectors(high_leverage_rows(batch, _N_LEVERS))
        anchors = _LEVER_ANCHOR * np.hstack([anchors, -anchors])
        anchors = anchors[np.minimum(peaks.features, len(anchors) - 1)]
        peaks = peaks.take(np.repeat(np.arange(len(anchors)), anchors.shape[1]))
        return self._starts(peaks.features, peaks.poles, anchors.reshape(-1, region.n_nuisance))

    def _climbed(self, known: Peaks, starts: Peaks) -> Peaks:
        """Return the known peaks, and the new ones that the starts lead to."""
        n_features, is_live = self._batch.n_features, np.ones(starts.features.size, dtype=bool)
        for _ in range(_MOST_CLIMBS):
            is_new = self._are_new(known, starts)
            starts, is_live = starts.take(is_new), is_live[is_new]
            if not is_live.any():
                break
            rows = np.flatnonzero(is_live)
            is_live[rows] = self._step(starts, rows) > _SETTLED**2
            best = np.maximum(known.best(n_features), starts.best(n_features))
            is_live &= (starts.logs > best[starts.features] - _HOPELESS) | (
                self._region.n_target == 1
            )
        return known.joined(starts)

    def _step(self, peaks: Peaks, rows: Ints) -> Floats:
        """Move some planes to where their tilts lead, and return the squared distances."""
        own = peaks.take(rows)
        region, before = self._region.take(own.features), self._places(own)
        directions, aims = region.planes(own.poles, own.anchors)
        softness = softnesses(self._batch)[own.features]
        goals = np.column_stack(np.broadcast_arrays(aims, np.inf, softness, _TOLERANCE))
        found = moments_at(*self._sides, Planes(own.features, directions, goals, own.states), False)
        logs = found.log_bounds - np.log1p(own.states[:, -1] * np.sqrt(2 * np.pi * found.variances))
        x, y = region.split(found.means)
        peaks.logs[rows], peaks.states[rows] = np.nan_to_num(logs, nan=-np.inf), own.states
        peaks.anchors[rows] = region.inside(y)
        if region.n_target > 1:
            peaks.poles[rows] = unit_vectors(x)
        moves = self._places(peaks.take(rows)) - before
        return dots(moves, moves)

    def _places(self, peaks: Peaks) -> Floats:
        """Return coordinates in which the draws about a plane scatter by about 1."""
        region, thetas = (
            self._region.take(peaks.features),
            self._batch.normal_thetas[peaks.features],
        )
        scales = np.sqrt(thetas * np.sqrt(region.shares))[:, None]
        # Two sides are never one peak.
        poles = peaks.poles * (scales if region.n_target > 1 else _SAME)
        return np.hstack([poles, peaks.anchors * scales])

    def _are_new(self, known: Peaks, others: Peaks) -> Bools:
        """Return which of the others are far from the known ones, and from earlier others."""
        features = np.concatenate([known.features, others.features])
        order = np.argsort(features, kind="stable")
        places = np.vstack([self._places(known), self._places(others)])[order]
        is_kept = order < known.features.size
        _keep_far_ones(features[order], places, is_kept)
        return is_kept[order >= known.features.size]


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


def _pairs(n_groups: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(n_groups), 2))


def _swapped(n_groups: int, first: int, second: int) -> Ints:
    order = np.arange(n_groups)
    order[[first, second]] = second, first
    return order
