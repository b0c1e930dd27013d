"""Descriptive sums of features by group."""

from typing import NamedTuple

import numpy as np

from .._utils._jit import bare_kernel
from .._utils._threads import run_tasks
from .._utils._typing import Floats, Ints
from ..inputs._features import Features


class GroupSums(NamedTuple):
    """All but the last are groups × features."""

    sums: Floats
    totals: Floats
    """The weights of the values that are there."""
    spreads: Floats
    """The weighted sums of squares about the group's mean."""
    n_non_zero: Floats
    ranges: Floats
    """3 × features: the least and largest value, with 0, and whether any is not whole."""


def group_sums(
    features: Features, codes: Ints, weights: Floats, n_jobs: int | None = None
) -> GroupSums:
    """Return the weighted sums of features by group, leaving out NaN."""
    totals, n_features = np.bincount(codes, weights), features.n_features
    sums, spreads, n_non_zero = (np.empty((totals.size, n_features)) for _ in range(3))
    present = np.broadcast_to(totals[:, None], sums.shape)
    present = present.copy() if features.has_gaps else present
    ranges, indptr = np.empty((n_features, 3)), features.indptr
    # Dense values may lie far from 0, where their squares would lose the digits that matter.
    origins = np.zeros(n_features) if features.is_sparse else np.nan_to_num(features.values[:, 0])

    def work(chunk: slice) -> None:
        rows = features.stored, features.indices, indptr[chunk.start : chunk.stop + 1]
        cells = np.zeros((chunk.stop - chunk.start, totals.size, 4))
        _add_up((*rows, origins[chunk]), codes, weights, cells, ranges[chunk])
        sums[:, chunk], squares, n_non_zero[:, chunk], missing = cells.T
        if features.has_gaps:
            present[:, chunk] -= missing
        with np.errstate(all="ignore"):
            explained = (sums[:, chunk] - present[:, chunk] * origins[chunk]) ** 2 / present[
                :, chunk
            ]
            spreads[:, chunk] = np.maximum(squares - np.nan_to_num(explained), 0)

    run_tasks(work, features.chunks(width=4 * totals.size), n_jobs)
    return GroupSums(sums, present, spreads, n_non_zero, ranges.T)


@bare_kernel
def _add_up(
    rows: tuple[Floats, Ints, Ints, Floats],
    codes: Ints,
    weights: Floats,
    cells: Floats,
    ranges: Floats,
) -> None:
    """Fill features × groups × (sum, sum of squares, non-zeros, weight of NaN)."""
    stored, indices, indptr, origins = rows
    for row in range(indptr.size - 1):
        lowest, highest, has_fraction, origin = 0.0, 0.0, False, origins[row]
        first = np.uint64(indptr[row])
        for place in range(first, np.uint64(indptr[row + 1])):
            x = stored[place]
            sample = np.uint64(indices[place]) if indices.size else place - first
            group, weight = np.uint64(codes[sample]), weights[sample]
            if x != x:
                cells[row, group, 3] += weight
                continue
            cells[row, group, 0] += weight * x
            cells[row, group, 1] += weight * (x - origin) ** 2
            cells[row, group, 2] += x != 0
            lowest, highest = x if x < lowest else lowest, x if x > highest else highest
            has_fraction |= x != np.floor(x)
        ranges[row, 0], ranges[row, 1], ranges[row, 2] = lowest, highest, has_fraction
