"""How coarse a lattice the sums lie on, or nearly so. No smooth formula sees its steps."""

from collections.abc import Callable

import numpy as np

from ..._utils._jit import kernel_in_any_order, subkernel
from ..._utils._typing import Floats, Ints
from ...inputs._design import Design
from ._classes import rounded

_MOST_LEVELS = 200
"""A target with more distinct values has too fine a lattice to matter."""
_MOST_STEPS = 3
_LEAST_DAMPING = 0.01
"""Steps that a blur damps to a smaller share of their height are ignored."""
_STRATA_APART = 4.0
"""Points of length 1 lie within a range of 2, so steps of this keep the strata apart."""


def has_many_levels(design: Design) -> bool:
    """Return whether the target has too many distinct values for `spacings_of` to look at."""
    return design.target.levels.size > _MOST_LEVELS


def spacings_of(values: Floats, weights: Floats, design: Design) -> Floats:
    """Return the spacing of the lattice that the target's sums lie on, if both sides lie on one."""
    if has_many_levels(design):
        return np.zeros(len(values))
    if (n_target := weights.shape[1]) > 1:
        # The length of several sums has a finer lattice than each.
        return grains_of(values, design.strata) / np.sqrt(design.n_samples) / n_target
    gaps = np.isnan(values)
    rows = np.where(gaps, np.nan, weights[:, 0]) if gaps.any() else weights[:, 0]
    return grains_of(rows, design.strata) * grains_of(values, design.strata)


def blurred_spacings(
    grains: Callable[[Ints], Floats], fourth_moments: Floats, distances: Floats, blurs: Floats
) -> Floats:
    """Return the spacing that a target in two clumps gives the sums, times what its blur leaves.

    The log-rank scores of few events are such a target, and so are the ranks of a sparse one. Its
    clumps are `distances` apart, and their own spread adds the variance `blurs` to the sum. That
    damps the steps of a lattice with the spacing h by ``exp(-2 π² blur / h²)``.

    `grains` returns `grains_of` the values of some features. The others have the shape
    (features,), and `fourth_moments` are the sums of the values' fourth powers.
    """

    def damping(spacings: Floats) -> Floats:
        return np.exp(-2 * np.pi**2 * blurs / spacings**2)

    # Two points with equal shares have the widest lattice for their fourth moment. Where even that
    # would be damped, the values need not be sorted.
    is_open = damping(distances * 2 * np.sqrt(fourth_moments)) > _LEAST_DAMPING
    spacings = np.zeros(fourth_moments.size)
    if is_open.any():
        spacings[is_open] = distances[is_open] * grains(np.flatnonzero(is_open))
    return np.where(spacings > 0, spacings * damping(spacings), 0)


def grains_of(points: Floats, strata: Ints) -> Floats:
    """Return the spacing of each row's lattice, times how well the row keeps to it.

    Each distance between neighbours counts by its length, and by the pairs of points that it parts.
    The one that counts most is taken as one step or a few, and the others should be whole steps.
    """
    ordered = rounded(points)
    ordered += _STRATA_APART * strata
    ordered.sort(axis=1)
    grains, (distances, counts) = np.zeros(len(points)), np.zeros((2, strata.size))
    _find_grains(ordered, distances, counts, grains)
    return grains


@kernel_in_any_order
def _find_grains(ordered: Floats, distances: Floats, counts: Floats, grains: Floats) -> None:
    for row, points in enumerate(ordered):
        first, widest, most, total = 0, 0.0, 0.0, 0.0
        while first < points.size and points[first] == points[first]:
            end = _end_of_stratum(points, first)
            own, per_point = points[first:end], 1 / (end - first)
            own_distances, own_counts = distances[first:end], counts[first:end]
            own_distances[0] = own_counts[0] = 0.0
            for i in range(own.size - 1):
                distance = own[i + 1] - own[i]
                count = distance * (i + 1.0) * (own.size - 1.0 - i) * per_point
                own_distances[i + 1], own_counts[i + 1], total = distance, count, total + count
            first = end
        for i in range(first):
            if counts[i] > most:
                widest, most = distances[i], counts[i]
        for n_steps in range(1, _MOST_STEPS + 1 if total else 0):
            fit, per_step = 0.0, n_steps / widest
            for i in range(first):
                off = abs(distances[i] * per_step - np.rint(distances[i] * per_step))
                fit += counts[i] * (1 - off * off * (24 - 32 * off))  # Nearly cos(2π off).
            grains[row] = max(grains[row], max(fit / total, 0.0) ** 2 / per_step)


@subkernel
def _end_of_stratum(points: Floats, first: int) -> int:
    """Find by bisection where the sorted points of the next stratum, or the NaN, begin."""
    limit = (np.rint(points[first] / _STRATA_APART) + 0.5) * _STRATA_APART
    low, high = first + 1, points.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if points[middle] < limit else (low, middle)
    return low
