"""Sums of two groups for many features side by side, in small whole numbers.

The rounding of any sum has a known bound. A resample within that bound of a limit is summed again
in full precision, so that the counts are those of the matrix product.

Complete features are cut into parts of a few samples, whose subset sums are tabulated: a resample
is then one table row for each part. A feature with gaps takes as its group the first of its own
samples in a random order of all, which is a uniform choice whatever it lacks.
"""

from typing import Any, NamedTuple

import numpy as np

from .._utils._jit import bare_kernel, kernel_in_any_order, lowest_bit, subkernel
from .._utils._lanes import (
    add,
    aligned_zeros,
    as_bits,
    at_most,
    both,
    choose,
    less,
    less_unsigned,
    load,
    n_lanes,
    splat,
    store,
)
from .._utils._typing import Array, Floats, Ints
from ._rounding import Summands

_PART_SIZES = {400: 6, 1000: 5, 2000: 4}
"""Up to so many samples, parts of this size keep the tables in cache."""
MOST_SAMPLES, _LARGEST_PART = max(_PART_SIZES), max(_PART_SIZES.values())
FEWEST_FEATURES, FEWEST_RESAMPLES = 12, 128
"""A smaller request does not repay the tables."""
WIDTH = 5000
"""The resamples that share a tile's tables."""
# Each span has two rows of lanes: minus its first number, and its length.
_WANTED, _UNSURE, _CLEAR, _FOUND, _N_LIMITS = 0, 2, 4, 6, 7
"""The resamples asked for; the sums that are not surely extreme; and those that surely are not."""


class Request(NamedTuple):
    """Count each feature's sums at or beyond its limits, among the resamples in its range."""

    features: Ints
    ranges: Ints
    limits: Floats
    """The lower over the upper ones, as `ranges` has the starts over the stops."""


def _tiles(summands: Summands, *n_rows: int) -> list[Array]:
    """Return room for so many vectors, several times."""
    lanes = n_lanes(summands.dtype)
    return [aligned_zeros(size * lanes, summands.dtype).reshape(-1, lanes) for size in n_rows]


def _shared_arguments(summands: Summands, request: Request, width: int) -> tuple[Any, ...]:
    """Return what both counting kernels take first. The counts come last."""
    gains, origins = summands.gains[request.features], summands.origins[request.features]
    scaled = request.limits * gains - summands.k * origins
    rounded, limits = _tiles(summands, summands.values.shape[1] + _LARGEST_PART, _N_LIMITS)
    space = rounded, limits, np.zeros((2, rounded.shape[1])), np.empty((width + 1, 2), np.int64)
    counts = np.zeros(request.features.size, dtype=np.int64)
    return summands.values, *request, gains, origins, scaled, summands.top, *space, counts


def count_by_table(summands: Summands, request: Request, labels: Array) -> Ints:
    """Answer a request about complete features, for samples × resamples labels."""
    labels, rows, size = _table_rows(labels, summands.dtype)
    shared = _shared_arguments(summands, request, len(labels))
    _count_by_table(*shared, labels, rows, size, *_tiles(summands, len(rows) << size))
    return shared[-1]


def count_by_order(
    summands: Summands, request: Request, orders: Ints, bounds: Ints, n_chosen: Ints
) -> Ints:
    """Answer a request about features with gaps.

    `orders` is resamples × samples, stratum after stratum. `bounds` has where each stratum begins
    over where all features have chosen their `n_chosen` of it.
    """
    shared = _shared_arguments(summands, request, len(orders))
    space = _tiles(summands, orders.shape[1], n_chosen.shape[1])
    _count_by_order(*shared, orders, bounds, n_chosen, *space)
    return shared[-1]


def _table_rows(labels: Array, dtype: Any) -> tuple[Array, Ints, int]:
    """From samples × resamples labels, return the same by resample, the rows, and the part size."""
    n_samples, width = labels.shape
    size = next(size for most, size in _PART_SIZES.items() if n_samples <= most)
    n_parts = -(-n_samples // size)
    codes = np.zeros((n_parts, width), dtype=np.uint8)
    for bit in range(size):
        own = labels[bit::size]
        codes[: len(own)] |= own << bit
    rows = (codes + (np.arange(n_parts, dtype=np.uint32)[:, None] << size)) * n_lanes(dtype)
    return np.ascontiguousarray(labels.T), rows, size


def count_maxima(
    summands: Summands,
    features: Ints,
    centres: Floats,
    scales: Floats,
    side: float,
    cutoffs: Floats,
    labels: Array,
) -> Ints:
    """Count the resamples in which each feature, or one before it, reaches its rising cutoff.

    A feature's score is ``(sum - centre) * scale``, turned by `side` or, if that is 0, made
    positive.
    """
    unit = summands.room / np.max(summands.reach[features] * scales)
    gains, top = unit * scales, summands.top
    rounding = gains, gains * centres / summands.k
    # No rounded sum is further than k / 2 from the true one.
    whole_cutoffs = np.clip(np.floor(unit * cutoffs - summands.k / 2), -top, top).astype(np.int64)
    scoring = centres, scales, side, cutoffs, np.append(whole_cutoffs, top)

    labels, rows, size = _table_rows(labels, summands.dtype)
    rounded, table = _tiles(summands, labels.shape[1] + _LARGEST_PART, len(rows) << size)
    errors = np.zeros((2, table.shape[1]))
    reached, changes = np.zeros(len(labels), dtype=np.int64), np.zeros(features.size + 1, np.int64)
    resamples = labels, rows, size, rounded, table, errors
    _follow_maxima(summands.values, features, *rounding, *scoring, *resamples, reached, changes)
    return np.cumsum(changes[:-1])


@subkernel
def _round(
    values: Floats, features: Ints, gains: Floats, origins: Floats, rounded: Array, errors: Floats
) -> None:
    """Lay features side by side. Note how far rounding can have raised, and lowered, a sum."""
    for lane, feature in enumerate(features):
        raised, lowered = 0.0, 0.0
        for sample in range(values.shape[1]):
            value = values[feature, sample] * gains[lane] - origins[lane]
            value = value if value == value else 0.0
            rounded[sample, lane] = whole = np.rint(value)
            raised += whole - value if whole > value else 0.0
            lowered += value - whole if whole < value else 0.0
        errors[0, lane], errors[1, lane] = raised, lowered


@subkernel
def _tabulate(rounded: Array, size: int, table: Array) -> None:
    """Fill in each part's subset sums. Those that overflow wrap round, and cancel in a total."""
    lanes = rounded.shape[1]
    for part in range(len(table) >> size):
        first = (part << size) * lanes
        for bit in range(size):
            sample, known = load(rounded, (part * size + bit) * lanes), lanes << bit
            for entry in range(first, first + known, lanes):
                store(table, entry + known, add(load(table, entry), sample))


@subkernel
def _sum_rows(table: Array, rows: Ints, resample: int) -> Any:
    total = load(table, rows[0, resample])
    for part in range(1, len(rows)):
        total = add(total, load(table, rows[part, resample]))
    return total


@kernel_in_any_order
def _full_sum(values: Floats, feature: int, labels: Array, resample: int) -> float:
    total = 0.0
    for sample in range(values.shape[1]):
        total += values[feature, sample] * labels[resample, sample]
    return total


@subkernel
def _set_limits(
    first: int, n: int, scaled: Floats, ranges: Ints, errors: Floats, top: int, limits: Array
) -> tuple[int, int, bool]:
    """Put a tile's spans into lanes. Return the resamples that any lane wants, and if all do."""
    begin, end, n_wanted = WIDTH, 0, 0
    for lane in range(limits.shape[1]):
        limits[_UNSURE + 1, lane] = limits[_CLEAR + 1, lane] = 0
    for lane in range(n):
        lower, upper = scaled[0, first + lane], scaled[1, first + lane]
        raised, lowered = errors[0, lane], errors[1, lane]
        _set_span(limits, _UNSURE, lane, lower - lowered, upper + raised, top)
        _set_span(limits, _CLEAR, lane, lower + raised, upper - lowered, top)
        start, stop = ranges[0, first + lane], ranges[1, first + lane]
        limits[_WANTED, lane], limits[_WANTED + 1, lane] = -start, stop - start
        begin, end = start if start < begin else begin, stop if stop > end else end
        n_wanted += stop - start
    return begin, end, n_wanted == n * (end - begin)


@subkernel
def _set_span(limits: Array, row: int, lane: int, low: float, high: float, top: int) -> None:
    """Hold the whole numbers strictly between `low` and `high`."""
    first = np.int64(np.floor(top if low > top else -top if low < -top else low)) + 1
    end = np.int64(np.ceil(top if high > top else -top if high < -top else high))
    limits[row, lane], limits[row + 1, lane] = -first, end - first if end > first else 0


@subkernel
def _is_within(values: Any, limits: Array, row: int) -> Any:
    """Take one comparison for both ends: a value under the span wraps round to a large one."""
    lanes = limits.shape[1]
    return less_unsigned(add(values, load(limits, row * lanes)), load(limits, (row + 1) * lanes))


@subkernel
def _judge(
    total: Any, resample: int, is_for_all: bool, limits: Array, found: Any
) -> tuple[Any, int]:
    """Take 1 off `found` in the lanes not surely extreme. Return it, and the lanes in doubt."""
    is_unsure, is_clear = _is_within(total, limits, _UNSURE), _is_within(total, limits, _CLEAR)
    if not is_for_all:
        is_unsure = both(is_unsure, _is_within(splat(limits, resample), limits, _WANTED))
    found = choose(is_unsure, add(found, splat(limits, -1)), found)
    return found, as_bits(is_unsure) & ~as_bits(is_clear)


@bare_kernel
def _count_by_table(
    values: Floats,
    features: Ints,
    ranges: Ints,
    full_limits: Floats,
    gains: Floats,
    origins: Floats,
    scaled: Floats,
    top: int,
    rounded: Array,
    limits: Array,
    errors: Floats,
    doubts: Ints,
    counts: Ints,
    labels: Array,
    rows: Ints,
    part_size: int,
    table: Array,
) -> None:
    for first in range(0, features.size, limits.shape[1]):
        tile = features[first : first + limits.shape[1]]
        _round(values, tile, gains[first:], origins[first:], rounded, errors)
        _tabulate(rounded, part_size, table)
        begin, end, is_for_all = _set_limits(first, tile.size, scaled, ranges, errors, top, limits)

        found, n_doubts = splat(limits, 0), np.uint64(0)
        for resample in range(np.uint64(begin), np.uint64(end)):
            total = _sum_rows(table, rows, resample)
            found, doubtful = _judge(total, resample, is_for_all, limits, found)
            doubts[n_doubts, 0], doubts[n_doubts, 1] = resample, doubtful
            n_doubts += np.uint64(doubtful != 0)  # Noted without a branch, and settled below.
        _collect(found, limits, counts[first : first + tile.size])

        for doubt in range(n_doubts):
            resample, doubtful = doubts[doubt, 0], doubts[doubt, 1]
            while doubtful:
                place, doubtful = first + lowest_bit(doubtful), doubtful & doubtful - 1
                full = _full_sum(values, features[place], labels, resample)
                counts[place] += (full <= full_limits[0, place]) | (full >= full_limits[1, place])


@subkernel
def _collect(found: Any, limits: Array, counts: Ints) -> None:
    store(limits, _FOUND * limits.shape[1], found)
    for lane in range(counts.size):
        counts[lane] += limits[_WANTED + 1, lane] + limits[_FOUND, lane]


@bare_kernel
def _count_by_order(
    values: Floats,
    features: Ints,
    ranges: Ints,
    full_limits: Floats,
    gains: Floats,
    origins: Floats,
    scaled: Floats,
    top: int,
    rounded: Array,
    limits: Array,
    errors: Floats,
    doubts: Ints,
    counts: Ints,
    orders: Ints,
    bounds: Ints,
    n_chosen: Ints,
    takes_one: Array,
    quotas: Array,
) -> None:
    lanes, zero = limits.shape[1], splat(limits, 0)
    for first in range(0, features.size, lanes):
        tile = features[first : first + lanes]
        _round(values, tile, gains[first:], origins[first:], rounded, errors)
        for lane, feature in enumerate(tile):
            for sample in range(values.shape[1]):
                x = values[feature, sample]
                takes_one[sample, lane] = -1 if x == x else 0
            for stratum in range(len(quotas)):
                quotas[stratum, lane] = n_chosen[feature, stratum]
        begin, end, is_for_all = _set_limits(first, tile.size, scaled, ranges, errors, top, limits)

        found, n_doubts = zero, np.uint64(0)
        for resample in range(np.uint64(begin), np.uint64(end)):
            total = zero
            for stratum in range(len(quotas)):
                left = load(quotas, stratum * lanes)
                for step in range(bounds[0, stratum], bounds[1, stratum]):
                    row = orders[resample, step] * lanes
                    total = choose(less(zero, left), add(total, load(rounded, row)), total)
                    left = add(left, load(takes_one, row))
            found, doubtful = _judge(total, resample, is_for_all, limits, found)
            doubts[n_doubts, 0], doubts[n_doubts, 1] = resample, doubtful
            n_doubts += np.uint64(doubtful != 0)
        _collect(found, limits, counts[first : first + tile.size])

        for doubt in range(n_doubts):
            order, doubtful = orders[doubts[doubt, 0]], doubts[doubt, 1]
            while doubtful:
                place, doubtful = first + lowest_bit(doubtful), doubtful & doubtful - 1
                full = _first_sum(values[features[place]], order, bounds, n_chosen[features[place]])
                counts[place] += (full <= full_limits[0, place]) | (full >= full_limits[1, place])


@subkernel
def _first_sum(values: Floats, order: Ints, bounds: Ints, n_chosen: Ints) -> float:
    total = 0.0
    for stratum, left in enumerate(n_chosen):
        for step in range(bounds[0, stratum], bounds[1, stratum]):
            x = values[order[step]]
            is_taken = (x == x) & (left > 0)
            total, left = total + (x if is_taken else 0.0), left - is_taken
    return total


@bare_kernel
def _follow_maxima(
    values: Floats,
    features: Ints,
    gains: Floats,
    origins: Floats,
    centres: Floats,
    scales: Floats,
    side: float,
    cutoffs: Floats,
    whole_cutoffs: Ints,
    labels: Array,
    rows: Ints,
    part_size: int,
    rounded: Array,
    table: Array,
    errors: Floats,
    reached: Ints,
    changes: Ints,
) -> None:
    """Find each resample's records: the few scores that reach a cutoff which none before did."""
    for first in range(0, features.size, table.shape[1]):
        tile = features[first : first + table.shape[1]]
        _round(values, tile, gains[first:], origins[first:], rounded, errors)
        _tabulate(rounded, part_size, table)
        for resample in range(np.uint64(len(labels))):
            total, untried = _sum_rows(table, rows, resample), (2 << tile.size - 1) - 1
            while True:
                wanted = whole_cutoffs[max(reached[resample], first)]
                high = as_bits(at_most(splat(table, wanted), total)) if side >= 0 else 0
                low = as_bits(at_most(total, splat(table, -wanted))) if side <= 0 else 0
                untried &= high | low
                if not untried:
                    break
                place, untried = first + lowest_bit(untried), untried & untried - 1
                score = _full_sum(values, features[place], labels, resample) - centres[place]
                score = (side * score if side else abs(score)) * scales[place]
                begin = max(reached[resample], place)
                end = _n_at_most(cutoffs, score)
                if end > begin:
                    changes[begin], changes[end] = changes[begin] + 1, changes[end] - 1
                    reached[resample] = end


@subkernel
def _n_at_most(rising: Floats, value: float) -> int:
    """Bisect, without a branch that could be mispredicted."""
    first, size = 0, rising.size
    while size > 1:
        half = size >> 1
        first, size = first + half * (rising[np.uint64(first + half)] <= value), size - half
    return first + (rising[first] <= value)
