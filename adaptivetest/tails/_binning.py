"""A feature of many samples as a few weighted values, which serve any group drawn from it."""

import math
from typing import NamedTuple

import numpy as np

from .._utils._jit import kernel
from .._utils._threads import run_tasks
from .._utils._typing import Floats, Ints
from ..inputs._features import Features

N_BINS = 12
"""Equal parts of the range of the non-zero values. Each becomes two atoms."""


class Bins(NamedTuple):
    """For each feature, atoms that keep the first three moments of each bin."""

    values: Floats
    """Features × atoms. The last atom is the zeros."""
    weights: Floats
    """How many samples each atom stands for."""
    blurs: Floats
    """The variance within each atom's bin, which smooths the sum over the gaps."""
    lowest: Floats
    highest: Floats
    """The range of the non-zero values."""
    widest_gap: Floats
    """Between the values of neighbouring bins."""
    spacing: Floats
    """The usual gap between neighbouring values, which is at least the step of any lattice."""


def bins_of(features: Features, n_jobs: int | None) -> Bins:
    """Return the bins of all features."""
    n_features = features.n_features
    bins = Bins(*np.zeros((3, n_features, 2 * N_BINS + 1)), *np.zeros((4, n_features)))
    stored, indptr = features.stored, features.indptr

    def work(chunk: slice) -> None:
        _fill(stored, indptr[chunk.start : chunk.stop + 1], *(each[chunk] for each in bins))

    run_tasks(work, features.chunks(), n_jobs)
    bins.weights[:, -1] = features.n_samples - np.rint(bins.weights.sum(axis=1))
    return bins


@kernel
def _fill(
    stored: Floats,
    indptr: Ints,
    values: Floats,
    weights: Floats,
    blurs: Floats,
    lowest: Floats,
    highest: Floats,
    widest_gap: Floats,
    spacing: Floats,
) -> None:
    sums, ends = np.empty((N_BINS, 4)), np.empty((N_BINS, 3))
    for row in range(indptr.size - 1):
        own, low, high = stored[indptr[row] : indptr[row + 1]], np.inf, -np.inf
        for x in own:
            if x != 0:
                low, high = min(low, x), max(high, x)
        lowest[row], highest[row] = low, high
        width = max(high - low, 1e-300) / N_BINS
        for b in range(N_BINS):
            sums[b, 0], sums[b, 1], sums[b, 2], sums[b, 3] = 0.0, 0.0, 0.0, 0.0
            ends[b, 0], ends[b, 1], ends[b, 2] = np.inf, np.inf, -np.inf

        per_width = 1 / width
        for x in own:
            if x == 0:
                continue
            place = (x - low) * per_width
            b = min(int(place), N_BINS - 1)
            within = place - b
            sums[b, 0] += 1
            sums[b, 1] += within
            sums[b, 2] += within * within
            sums[b, 3] += within * within * within
            # The least value, the next one up, and the largest.
            if x < ends[b, 1] and x != ends[b, 0]:
                ends[b, 0], ends[b, 1] = min(x, ends[b, 0]), max(x, ends[b, 0])
            ends[b, 2] = max(ends[b, 2], x)

        last, n_spaced = low, 1e-300
        for b in range(N_BINS):
            n = sums[b, 0]
            if not n:
                continue
            widest_gap[row], last = max(widest_gap[row], ends[b, 0] - last), ends[b, 2]
            mean = sums[b, 1] / n
            variance = sums[b, 2] / n - mean * mean
            if variance < 1e-9:
                values[row, 2 * b], weights[row, 2 * b] = low + (b + mean) * width, n
                continue
            spacing[row], n_spaced = spacing[row] + n * (ends[b, 1] - ends[b, 0]), n_spaced + n
            # Gauss's rule with two points.
            tilt = (sums[b, 3] / n - 3 * mean * variance - mean**3) / variance / 2
            reach = math.sqrt(variance + tilt * tilt)
            for side in range(2):
                sign, atom = 2 * side - 1, 2 * b + side
                values[row, atom] = low + (b + mean + tilt + sign * reach) * width
                weights[row, atom] = n * (1 - sign * tilt / reach) / 2
                blurs[row, atom] = variance * width * width
        spacing[row] /= n_spaced
