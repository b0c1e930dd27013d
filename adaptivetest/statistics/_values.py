"""Get features ready for sums: shifted, scaled and perhaps ranked, with zeros kept as zeros."""

import math
from typing import NamedTuple

import numpy as np

from .._utils._jit import kernel
from .._utils._threads import run_tasks
from .._utils._typing import Floats, Ints
from ..inputs._design import Design
from ..inputs._features import Features

_SHORT_ROW = 40
"""Sorting so few values by insertion takes less time than a call of NumPy."""


class Values(NamedTuple):
    """Features within [-1, 1], and the sum of each one's raw magnitudes on the same scale."""

    features: Features
    magnitude: Floats
    factor: Floats
    """What each feature was multiplied by."""


def prepare(features: Features, design: Design, *, ranks: bool, n_jobs: int | None) -> Values:
    """Return the values, or mid-ranks, of the samples; or their means if there are units."""
    key = ranks, design.strata.tobytes()
    values = features.derived(key, lambda: _standardised(features, design.strata, ranks, n_jobs))
    if design.units is None:
        return values
    means = values.features.by_unit(design.units)
    # The magnitudes stay those of all samples, which covers the rounding of the means.
    return _standardised(means, design.by_unit().strata, False, n_jobs, values.magnitude)


def _standardised(
    features: Features,
    strata: Ints,
    ranks: bool,
    n_jobs: int | None,
    magnitude: Floats | None = None,
) -> Values:
    stored, indptr, sizes = features.stored, features.indptr, np.bincount(strata)
    # Mid-ranks are halves, which single precision holds exactly: half the memory.
    is_compact = ranks and features.is_sparse and features.n_samples < 2**22
    if is_compact and features.is_expendable and stored.dtype == np.float32:
        out = features.values.data
    else:
        out = np.empty(stored.size, dtype=np.float32 if is_compact else np.float64)
    raw, factor = np.empty((2, features.n_features))

    def work(chunk: slice) -> None:
        bounds = indptr[chunk.start : chunk.stop + 1]
        if ranks:
            _rank(stored, _sort_order(features, bounds), bounds, features.n_samples, out)
        else:
            out[bounds[0] : bounds[-1]] = stored[bounds[0] : bounds[-1]]
        _shift(out, features.indices, bounds, strata, sizes, raw[chunk], factor[chunk])

    run_tasks(work, features.chunks(), n_jobs)
    prepared = features.with_stored(out)
    if is_compact:
        prepared.grid = 2 << features.n_samples.bit_length()
    return Values(prepared, factor * (raw if magnitude is None else magnitude), factor)


def _sort_order(features: Features, bounds: Ints) -> Ints:
    """Return each row's argsort, one after another. NumPy sorts far faster than numba does."""
    values = features.stored[bounds[0] : bounds[-1]]
    if not features.is_sparse:
        return np.argsort(values.reshape(-1, features.n_samples), axis=1).reshape(-1)
    starts = bounds - bounds[0]
    if values.dtype != np.float32:
        return np.concatenate([row.argsort() for row in np.split(values, starts[1:-1])])
    # Sorting is far faster again than argsort, and a key has room for a value and its place.
    keys = np.empty(values.size, dtype=np.int64)
    _sort_keys(values.view(np.int32), starts, keys)
    for row in np.flatnonzero(np.diff(starts) > _SHORT_ROW).tolist():
        keys[starts[row] : starts[row + 1]].sort()
    keys &= 2**32 - 1
    return keys


@kernel
def _sort_keys(bits: Ints, starts: Ints, keys: Ints) -> None:
    """Put the bits of each float, in an order that integers follow, over its place in its row.

    Short rows are sorted too.
    """
    for row in range(starts.size - 1):
        own, out = bits[starts[row] : starts[row + 1]], keys[starts[row] : starts[row + 1]]
        for place in range(own.size):
            rising = np.int64(own[place]) ^ (np.int64(own[place]) >> 31 & 0x7FFFFFFF)
            key, slot = rising << 32 | place, place
            while own.size <= _SHORT_ROW and slot and out[slot - 1] > key:
                out[slot], slot = out[slot - 1], slot - 1
            out[slot] = key


@kernel
def _rank(stored: Floats, order: Ints, bounds: Ints, n_samples: int, out: Floats) -> None:
    """Write mid-ranks less the mid-rank of 0, so that values left unstored stay 0."""
    for row in range(bounds.size - 1):
        values = stored[bounds[row] : bounds[row + 1]]
        ranked = order[bounds[row] - bounds[0] : bounds[row + 1] - bounds[0]]
        n_unstored = n_samples - values.size
        zero_rank = (n_unstored + 1) / 2
        for value in values:
            zero_rank += (value < 0) + (value == 0) / 2
        first = 0
        while first < values.size:
            value, end = values[ranked[first]], first + 1
            while end < values.size and values[ranked[end]] == value:
                end += 1
            rank = (first + end + 1) / 2 + (n_unstored if value > 0 else 0)
            for place in range(first, end):
                out[bounds[row] + ranked[place]] = rank - zero_rank
            first = end


@kernel
def _shift(
    stored: Floats,
    indices: Ints,
    bounds: Ints,
    strata: Ints,
    sizes: Ints,
    magnitude: Floats,
    factor: Floats,
) -> None:
    """Subtract each stratum's value nearest 0, and scale by a power of two, in place.

    That removes a large offset as centring would, but keeps zeros, and so treats dense and
    sparse input alike. A constant feature becomes exactly 0.
    """
    nearest = np.empty(sizes.size)
    n_stored = np.empty(sizes.size, dtype=np.int64)
    for row in range(bounds.size - 1):
        first, end = bounds[row], bounds[row + 1]
        nearest[:], n_stored[:] = np.inf, 0
        total = 0.0
        for place in range(first, end):
            stratum = strata[indices[place] if indices.size else place - first]
            total += abs(stored[place])
            n_stored[stratum] += 1
            if abs(stored[place]) < abs(nearest[stratum]):
                nearest[stratum] = stored[place]
        largest = 0.0
        for place in range(first, end):
            stratum = strata[indices[place] if indices.size else place - first]
            if n_stored[stratum] == sizes[stratum]:
                stored[place] -= nearest[stratum]
            largest = max(largest, abs(stored[place]))
        magnitude[row] = total
        factor[row] = math.ldexp(1.0, -max(math.frexp(largest)[1], -1000))
        for place in range(first, end):
            stored[place] *= factor[row]
