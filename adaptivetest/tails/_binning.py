"""A feature of many samples as a few weighted values, which serve any group drawn from it.

Each bin becomes two atoms, in two ways. Gauss's atoms keep its first three moments, and give
estimates. Its least and largest value, weighted to keep its mean, give bounds: no convex function
has a larger mean over the bin than over those two (Madansky, 1959).
"""

import math
from typing import NamedTuple

import numpy as np

from .._utils._jit import kernel, subkernel
from .._utils._threads import run_tasks
from .._utils._typing import Floats, Ints
from ..inputs._features import Features

N_BINS = 12
"""Equal parts of the range of the non-zero values."""
N_ATOMS = 2 * N_BINS + 1
"""Two for each bin, and last the zeros."""
VALUE, WEIGHT = 0, 1
"""The rows of a feature's atoms. A weight is the number of samples that an atom stands for."""
BLUR, MISFIT = 0, 1
"""The variance within a bin, and the sum of fourth powers that Gauss's atoms leave out of it."""
LOWEST, HIGHEST, WIDEST_GAP, SPACING = 0, 1, 2, 3
"""The range of the non-zero values, the largest gap between the values of neighbouring bins, and
the usual gap between neighbouring values, which is at least the step of any lattice."""

_NO_VARIANCE = 1e-12
"""In squared widths of a bin."""


class Bins(NamedTuple):
    """The binned values of each feature, or of one."""

    atoms: Floats
    """Features × (`VALUE`, `WEIGHT`) × atoms: Gauss's."""
    edges: Floats
    """The same for the atoms at the ends of each bin."""
    losses: Floats
    """Features × (`BLUR`, `MISFIT`) × bins."""
    layout: Floats
    """Features × (`LOWEST`, `HIGHEST`, `WIDEST_GAP`, `SPACING`)."""


def bins_of(features: Features, n_jobs: int | None) -> Bins:
    """Return the bins of all features."""
    n = features.n_features
    atoms, edges = np.zeros((2, n, 2, N_ATOMS))
    bins = Bins(atoms, edges, losses=np.zeros((n, 2, N_BINS)), layout=np.zeros((n, 4)))
    stored, indptr = features.stored, features.indptr

    def work(chunk: slice) -> None:
        _fill(stored, indptr[chunk.start : chunk.stop + 1], Bins(*(each[chunk] for each in bins)))

    run_tasks(work, features.chunks(), n_jobs)
    n_zeros = features.n_samples - np.rint(bins.atoms[:, WEIGHT].sum(axis=1))
    bins.atoms[:, WEIGHT, -1] = bins.edges[:, WEIGHT, -1] = n_zeros
    return bins


@kernel
def _fill(stored: Floats, indptr: Ints, bins: Bins) -> None:
    powers, ends = np.empty((N_BINS, 5)), np.empty((N_BINS, 3))
    for row in range(indptr.size - 1):
        own, low, high = stored[indptr[row] : indptr[row + 1]], np.inf, -np.inf
        for x in own:
            if x != 0:
                low, high = min(low, x), max(high, x)
        width = max(high - low, 1e-300) / N_BINS
        _sum_up(own, low, width, powers, ends)

        feature = Bins(bins.atoms[row], bins.edges[row], bins.losses[row], bins.layout[row])
        last, widest_gap, gaps, n_spaced = low, 0.0, 0.0, 1e-300
        for b in range(N_BINS):
            n, (least, second, largest) = powers[b, 0], ends[b]
            if not n:
                continue
            _place_atoms(powers[b], low + b * width, width, least, largest, feature, b)
            widest_gap, last = max(widest_gap, least - last), largest
            if least < largest:
                gaps, n_spaced = gaps + n * (second - least), n_spaced + n
        feature.layout[LOWEST], feature.layout[HIGHEST] = low, high
        feature.layout[WIDEST_GAP], feature.layout[SPACING] = widest_gap, gaps / n_spaced


@subkernel
def _sum_up(values: Floats, low: float, width: float, powers: Floats, ends: Floats) -> None:
    """Sum the powers 0 to 4 of the places in each bin. Note its two least values and largest."""
    for b in range(N_BINS):
        for power in range(5):
            powers[b, power] = 0.0
        ends[b, 0], ends[b, 1], ends[b, 2] = np.inf, np.inf, -np.inf
    per_width = 1 / width
    for x in values:
        if x == 0:
            continue
        place = (x - low) * per_width
        b = min(int(place), N_BINS - 1)
        within = place - b
        square = within * within
        powers[b, 0] += 1
        powers[b, 1] += within
        powers[b, 2] += square
        powers[b, 3] += square * within
        powers[b, 4] += square * square
        if x < ends[b, 1] and x != ends[b, 0]:
            ends[b, 0], ends[b, 1] = min(x, ends[b, 0]), max(x, ends[b, 0])
        ends[b, 2] = max(ends[b, 2], x)


@subkernel
def _place_atoms(
    powers: Floats, start: float, width: float, least: float, largest: float, feature: Bins, b: int
) -> None:
    """Write the atoms and the losses of bin b."""
    n, mean = powers[0], powers[1] / powers[0]
    variance = powers[2] / n - mean**2
    third = powers[3] / n - 3 * mean * variance - mean**3
    fourth = powers[4] / n - 4 * mean * third - 6 * mean**2 * variance - mean**4
    centre = min(max(start + mean * width, least), largest)

    upper_share = (centre - least) / (largest - least) if least < largest else 0.0
    feature.edges[VALUE, 2 * b], feature.edges[WEIGHT, 2 * b] = least, n * (1 - upper_share)
    feature.edges[VALUE, 2 * b + 1], feature.edges[WEIGHT, 2 * b + 1] = largest, n * upper_share

    if variance < _NO_VARIANCE:
        feature.atoms[VALUE, 2 * b], feature.atoms[WEIGHT, 2 * b] = centre, n
        feature.losses[MISFIT, b] = n * (largest - least) ** 4
        return
    lean = third / variance / 2
    reach = math.sqrt(variance + lean * lean)
    for side in range(2):
        sign, atom = 2 * side - 1, 2 * b + side
        feature.atoms[VALUE, atom] = centre + (lean + sign * reach) * width
        feature.atoms[WEIGHT, atom] = n * (1 - sign * lean / reach) / 2
    feature.losses[BLUR, b] = variance * width**2
    misfit = fourth - variance**2 - third**2 / variance
    feature.losses[MISFIT, b] = n * abs(misfit) * width**4
