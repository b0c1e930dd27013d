"""Descriptive sums of features: by group, and of their ties."""

import numpy as np

from .._utils._jit import kernel
from .._utils._typing import Floats, Ints
from ..inputs._design import Design
from ..inputs._features import Features
from ..inputs._target import Target
from ._moments import moments_of
from ._values import prepare


def group_sums(features: Features, codes: Ints, weights: Floats) -> tuple[Floats, ...]:
    """Return features × groups weighted sums, weights of the values there, and counts of non-zeros.

    Last come each feature's least and largest value, with 0, and whether any is not whole.
    """
    totals = np.bincount(codes, weights)
    sums, missing, n_non_zero = np.zeros((3, features.n_features, totals.size))
    ranges = np.empty((features.n_features, 3))
    arrays = features.stored, features.indices, features.indptr
    _add_up(*arrays, codes, weights, sums, missing, n_non_zero, ranges)
    return sums, totals - missing, n_non_zero, ranges


@kernel
def _add_up(
    stored: Floats,
    indices: Ints,
    indptr: Ints,
    codes: Ints,
    weights: Floats,
    sums: Floats,
    missing: Floats,
    n_non_zero: Floats,
    ranges: Floats,
) -> None:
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
            n_non_zero[row, group] += x != 0
            lowest, highest = min(lowest, x), max(highest, x)
            has_fraction |= x != np.floor(x)
        ranges[row, 0], ranges[row, 1], ranges[row, 2] = lowest, highest, has_fraction


def tie_factors(features: Features, n_jobs: int | None) -> Floats:
    """Return the standard deviation of each feature's mid-ranks, over that without ties."""
    n = features.n_samples
    design = Design(Target.none(n), np.zeros(n, dtype=np.int64))
    ranks = prepare(features, design, ranks=True, n_jobs=n_jobs)
    total = moments_of(ranks.features, design.strata, np.ones((n, 1)), squares=False).total
    return np.sqrt(total / ((n**3 - n) / 12)) / ranks.factor
