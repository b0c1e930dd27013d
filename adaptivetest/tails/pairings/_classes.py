"""Put like values, or like rows of a design, into classes.

A stratum begins as one class. The class with the largest sum of squares is then cut at its mean,
again and again. So equal points stay together, and outliers end up alone.
"""

from typing import NamedTuple

import numpy as np

from ..._utils._jit import kernel, subkernel
from ..._utils._typing import Array, Bools, Floats, Ints

_GRID = 2.0**30
"""Points are rounded to one over this, so that rounding errors neither part nor order them."""


class Classes(NamedTuple):
    """One side of some pairings. Each array has a row for each feature, or one for all."""

    means: Floats
    """Features × coordinates × classes."""
    sizes: Floats
    """Features × classes, with zeros at the end of a row that has fewer."""
    bounds: Ints
    """Features × (strata + 1): where each stratum's classes begin, and the last one's end."""
    members: Ints
    """Features × samples: the samples, class after class. Gaps are left out."""
    squares: Floats
    """Features × classes: the sum of squares of the first coordinate about the class's mean."""

    @property
    def counts(self) -> Ints:
        """The most classes that any one stratum has, for each feature."""
        return np.diff(self.bounds, axis=1).max(axis=1)


class Samples(NamedTuple):
    """The samples that each feature has, or that all have."""

    members: Ints
    """Features × samples: stratum after stratum, and then the gaps."""
    bounds: Ints
    """Features × (strata + 1)."""

    @classmethod
    def of(cls, is_present: Bools, strata: Ints) -> "Samples":
        """Take features × samples flags, and each sample's stratum."""
        members = np.zeros(is_present.shape, dtype=np.int64)
        bounds = np.zeros((len(is_present), strata.max() + 2), dtype=np.int64)
        _list(is_present, strata, np.argsort(strata, kind="stable"), members, bounds)
        return cls(members, np.maximum.accumulate(bounds, axis=1))


@kernel
def _list(is_present: Bools, strata: Ints, order: Ints, members: Ints, bounds: Ints) -> None:
    for row in range(len(members)):
        n_listed = 0
        for sample in order:
            members[row, n_listed] = sample
            n_listed += is_present[row, sample]
            bounds[row, strata[sample] + 1] = n_listed


def rows_for(table: Array, features: Ints) -> Array:
    """Return these features' rows of a table that has one for each, or one for all."""
    return table[np.minimum(features, len(table) - 1)]


def rounded(points: Floats) -> Floats:
    """Return the points on the grid."""
    scaled = np.multiply(points, _GRID, order="C")
    return np.divide(np.rint(scaled, out=scaled), _GRID, out=scaled)


def classes_of(points: Floats, samples: Samples, most: int, n_leading: int) -> Classes:
    """Return at most `most` classes in each stratum, of features × coordinates × samples points.

    Only the first `n_leading` coordinates are looked at. The means are of all.
    """
    n_rows, n_coordinates, n_samples = points.shape
    width = int(np.minimum(np.diff(samples.bounds), most).sum(axis=1).max())
    found = Classes(
        np.zeros((n_rows, n_coordinates, width)),
        np.zeros((n_rows, width)),
        np.zeros((n_rows, samples.bounds.shape[1]), dtype=np.int64),
        np.array(np.broadcast_to(samples.members, (n_rows, n_samples)), order="C"),
        np.zeros((n_rows, width)),
    )
    _classify(np.ascontiguousarray(points), samples.bounds, most, n_leading, tuple(found))
    return found


def singletons(points: Floats, samples: Samples, priorities: Floats) -> Classes:
    """Return a class for each sample: within a stratum, by falling priority."""
    shape = priorities.shape
    bounds = np.array(
        np.broadcast_to(samples.bounds, (shape[0], samples.bounds.shape[1])), order="C"
    )
    members = np.broadcast_to(samples.members, shape)
    starts = np.zeros((shape[0], shape[1] + 1), dtype=np.int64)
    np.put_along_axis(starts, bounds, 1, axis=1)
    blocks = starts[:, :-1].cumsum(axis=1)
    order = np.lexsort((-np.take_along_axis(priorities, members, axis=1), blocks))
    members = np.take_along_axis(members, order, axis=1)
    sizes = 1.0 * (np.arange(shape[1]) < bounds[:, -1:])
    means = np.take_along_axis(points, members[:, None], axis=2) * sizes[:, None]
    return Classes(*map(np.ascontiguousarray, (means, sizes, bounds, members, 0 * sizes)))


@kernel
def _classify(points: Floats, strata: Ints, most: int, n_leading: int, found: Classes) -> None:
    means, sizes, bounds, members, squares = found
    edges, cuts = np.empty(most + 1, dtype=np.int64), np.empty((most, 3))
    for row in range(len(points)):
        ends, own = strata[min(row, len(strata) - 1)], members[row]
        n_classes = 0
        for stratum in range(ends.size - 1):
            edges[0], edges[1] = ends[stratum], ends[stratum + 1]
            for part in range(_cut_up(points[row, :n_leading], own, edges, cuts)):
                samples = own[edges[part] : edges[part + 1]]
                sizes[row, n_classes] = samples.size
                means[row, 0, n_classes], squares[row, n_classes] = _spread(points[row, 0], samples)
                for axis in range(1, points.shape[1]):
                    means[row, axis, n_classes] = _spread(points[row, axis], samples)[0]
                n_classes += 1
            bounds[row, stratum + 1] = n_classes


@subkernel
def _cut_up(points: Floats, members: Ints, edges: Ints, cuts: Floats) -> int:
    """Cut the members between the first two `edges` into classes, and return their number."""
    if edges[0] == edges[1]:
        return 0
    _plan_cut(points, members[edges[0] : edges[1]], cuts[0])
    for n_classes in range(1, len(cuts)):
        widest = 0
        for part in range(n_classes):
            widest = part if cuts[part, 0] > cuts[widest, 0] else widest
        squares, axis, mean = cuts[widest, 0], int(cuts[widest, 1]), cuts[widest, 2]
        if squares * _GRID**2 < 1:
            return n_classes
        n_low = _partition(points[axis], members[edges[widest] : edges[widest + 1]], mean)
        for part in range(n_classes, widest, -1):
            edges[part + 1] = edges[part]
            for entry in range(cuts.shape[1]):
                cuts[part, entry] = cuts[part - 1, entry]
        edges[widest + 1] = edges[widest] + n_low
        for part in range(widest, widest + 2):
            _plan_cut(points, members[edges[part] : edges[part + 1]], cuts[part])
    return len(cuts)


@subkernel
def _plan_cut(points: Floats, samples: Ints, cut: Floats) -> None:
    """Write the sum of squares along the class's widest axis, that axis, and the mean there."""
    cut[0] = -1.0
    for axis in range(len(points)):
        mean, squares = _spread(points[axis], samples)
        if squares > cut[0]:
            cut[0], cut[1], cut[2] = squares, axis, mean


@subkernel
def _spread(points: Floats, samples: Ints) -> tuple[float, float]:
    """Return the mean of some points, and their sum of squares, which is 0 if they are equal."""
    first, total, squares = points[samples[0]], 0.0, 0.0
    for place in range(samples.size):
        step = points[np.uint64(samples[place])] - first
        total += step
        squares += step * step
    return first + total / samples.size, squares - total * total / samples.size


@subkernel
def _partition(points: Floats, samples: Ints, mean: float) -> int:
    """Bring the samples with points under the mean to the front, and return their number."""
    n_low = np.uint64(0)
    for place in range(samples.size):
        sample = samples[place]
        samples[place], samples[n_low] = samples[n_low], sample
        n_low += np.uint64(points[np.uint64(sample)] < mean)
    return int(n_low)
