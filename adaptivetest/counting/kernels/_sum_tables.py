"""A group's sums for many complete features, side by side.

The samples are cut into parts of a few, whose subset sums are tabulated. A resample is then one
table row for each part.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._utils._jit import bare_kernel, kernel_in_any_order, lowest_bit, subkernel
from ..._utils._typing import Array, Floats, Ints
from ._lanes import add, load, n_lanes, splat, store
from ._rounding import SPARE_ROWS, Rounding, Summands, round_tile
from ._spans import Judge, Request, collect, judge_sums, rounding_and_judge, set_spans, settle

_PART_SIZES = {400: SPARE_ROWS, 1000: 5, 2000: 4}
"""Up to so many samples, parts of this size keep the tables in cache."""
MOST_SAMPLES = max(_PART_SIZES)
FEWEST_FEATURES, FEWEST_RESAMPLES = 12, 100
"""A smaller request does not repay the tables."""


class SumTables(NamedTuple):
    """Resamples as rows of the tables, and room for those of a tile."""

    labels: Array
    """Resamples × samples."""
    rows: Ints
    """Parts × resamples: where the vector of each subset begins in `table`."""
    part_size: int
    table: Array

    @classmethod
    def of(cls, summands: Summands, labels: Array) -> "SumTables":
        """Take samples × resamples labels."""
        n_samples, width = labels.shape
        size = next(size for most, size in _PART_SIZES.items() if n_samples <= most)
        n_parts = -(-n_samples // size)
        codes = np.zeros((n_parts, width), dtype=np.uint8)
        for bit in range(size):
            own = labels[bit::size]
            codes[: len(own)] |= own << bit
        firsts = np.arange(n_parts, dtype=np.uint32)[:, None] << size
        rows = (codes + firsts) * n_lanes(summands.dtype)
        return cls(np.ascontiguousarray(labels.T), rows, size, summands.vectors(n_parts << size))


def count_by_table(summands: Summands, request: Request, labels: Array) -> Ints:
    """Answer a request about complete features, for samples × resamples labels."""
    rounding, judge = rounding_and_judge(summands, request, labels.shape[1])
    _count(rounding, judge, SumTables.of(summands, labels))
    return judge.counts


@bare_kernel
def _count(rounding: Rounding, judge: Judge, tables: SumTables) -> None:
    values, features, spans, doubts = rounding.values, rounding.features, judge.spans, judge.doubts
    labels, rows, part_size, table = tables
    for first in range(0, features.size, spans.shape[1]):
        n = round_tile(rounding, first)
        tabulate(rounding.rounded, part_size, table)
        begin, end, is_for_all = set_spans(judge, first, n, rounding.errors)

        found, n_doubts = splat(spans, 0), np.uint64(0)
        for resample in range(np.uint64(begin), np.uint64(end)):
            total = sum_rows(table, rows, resample)
            found, doubtful = judge_sums(total, resample, is_for_all, spans, found)
            doubts[n_doubts, 0], doubts[n_doubts, 1] = resample, doubtful
            n_doubts += np.uint64(doubtful != 0)  # Noted without a branch, and settled below.
        collect(found, spans, judge.counts[first : first + n])

        for doubt in range(n_doubts):
            resample, doubtful = doubts[doubt, 0], doubts[doubt, 1]
            while doubtful:
                place, doubtful = first + lowest_bit(doubtful), doubtful & doubtful - 1
                settle(judge, place, full_sum(values, features[place], labels, resample))


@subkernel
def tabulate(rounded: Array, size: int, table: Array) -> None:
    """Fill in each part's subset sums. Those that overflow wrap round, and cancel in a total."""
    lanes = rounded.shape[1]
    for part in range(len(table) >> size):
        first = (part << size) * lanes
        for bit in range(size):
            sample, known = load(rounded, (part * size + bit) * lanes), lanes << bit
            for entry in range(first, first + known, lanes):
                store(table, entry + known, add(load(table, entry), sample))


@subkernel
def sum_rows(table: Array, rows: Ints, resample: int) -> Any:
    """Return a resample's rounded sums, a lane for each feature of the tile."""
    total = load(table, rows[0, resample])
    for part in range(1, len(rows)):
        total = add(total, load(table, rows[part, resample]))
    return total


@kernel_in_any_order
def full_sum(values: Floats, feature: int, labels: Array, resample: int) -> float:
    """Return one of those in full precision."""
    total = 0.0
    for sample in range(values.shape[1]):
        total += values[feature, sample] * labels[resample, sample]
    return total
