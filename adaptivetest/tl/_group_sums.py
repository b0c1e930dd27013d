"""Descriptive sums of features by group."""

from typing import NamedTuple

import numpy as np

from .._utils._jit import kernel
from .._utils._typing import Floats, Ints
from ..inputs._features import Features


class GroupSums(NamedTuple):
    """All but the last are features × groups."""

    sums: Floats
    totals: Floats
    """The weights of the values that are there."""
    spreads: Floats
    """The weighted sums of squares about the group's mean."""
    n_non_zero: Floats
    ranges: Floats
    """Each feature's least and largest value, with 0, and whether any is not whole."""


def group_sums(features: Features, codes: Ints, weights: Floats) -> GroupSums:
    """Return the weighted sums of features by group, leaving out NaN."""
    totals = np.bincount(codes, weights)
    sums, squares, missing, n_non_zero = np.zeros((4, features.n_features, totals.size))
    ranges = np.empty((features.n_features, 3))
    # Dense values may lie far from 0, where their squares would lose the digits that matter.
    origins = np.zeros(len(sums)) if features.is_sparse else np.nan_to_num(features.values[:, 0])
    rows = features.stored, features.indices, features.indptr, origins
    _add_up(rows, codes, weights, (sums, squares, missing, n_non_zero, ranges))
    totals = totals - missing
    with np.errstate(all="ignore"):
        spreads = squares - np.nan_to_num((sums - totals * origins[:, None]) ** 2 / totals)
    return GroupSums(sums, totals, np.maximum(spreads, 0), n_non_zero, ranges)


@kernel
def _add_up(
    rows: tuple[Floats, Ints, Ints, Floats],
    codes: Ints,
    weights: Floats,
    answers: tuple[Floats, ...],
) -> None:
    stored, indices, indptr, origins = rows
    sums, squares, missing, n_non_zero, ranges = answers
    for row in range(indptr.size - 1):
        lowest, highest, has_fraction = 0.0, 0.0, False
        for place in range(indptr[row], indptr[row + 1]):
            x = stored[np.uint64(place)]
            sample = np.uint64(indices[np.uint64(place)] if indices.size else place - indptr[row])
            group = np.uint64(codes[sample])
            if x != x:
                missing[row, group] += weights[sample]
                continue
            sums[row, group] += weights[sample] * x
            squares[row, group] += weights[sample] * (x - origins[row]) ** 2
            n_non_zero[row, group] += x != 0
            lowest, highest = min(lowest, x), max(highest, x)
            has_fraction |= x != np.floor(x)
        ranges[row, 0], ranges[row, 1], ranges[row, 2] = lowest, highest, has_fraction
