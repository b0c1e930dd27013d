"""Judge a vector of rounded sums: surely extreme, surely not, or in doubt.

A *span* is a run of whole numbers, held for each lane as minus its first number, and its length.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._utils._jit import subkernel
from ..._utils._typing import Array, Floats, Ints
from ._lanes import add, as_bits, choose, less_unsigned, load, splat, store
from ._rounding import Rounding, Summands

WIDTH = 5000
"""The most resamples in a request. They share a tile's rounding and tables."""
_WANTED, _UNSURE, _CLEAR, _FOUND, _N_ROWS = np.array([0, 2, 4, 6, 7])
"""The resamples asked for; the sums that are not surely extreme; and those that surely are not.

As plain numbers, each would have the subkernels that take it compiled once more.
"""


class Request(NamedTuple):
    """Count each feature's sums at or beyond its limits, among the resamples in its range."""

    features: Ints
    ranges: Ints
    limits: Floats
    """The lower over the upper ones, as `ranges` has the starts over the stops."""


class Judge(NamedTuple):
    """A request, room to judge one tile of it, and the counts."""

    request: Request
    scaled: Floats
    """The request's limits, on the scale of the rounded sums."""
    top: int
    spans: Array
    doubts: Ints
    """Rows of a resample, and of the bits of its lanes in doubt."""
    counts: Ints


def rounding_and_judge(summands: Summands, request: Request, width: int) -> tuple[Rounding, Judge]:
    """Return what a kernel needs to answer a request about `width` resamples."""
    gains, origins = summands.gains[request.features], summands.origins[request.features]
    judge = Judge(
        request,
        scaled=request.limits * gains - summands.k * origins,
        top=summands.top,
        spans=summands.vectors(_N_ROWS),
        doubts=np.empty((width + 1, 2), dtype=np.int64),
        counts=np.zeros(request.features.size, dtype=np.int64),
    )
    return Rounding.of(summands, request.features, gains, origins), judge


@subkernel
def set_spans(judge: Judge, first: int, n: int, errors: Floats) -> tuple[int, int, bool]:
    """Put a tile's spans into lanes. Return the resamples that any lane wants, and if all do."""
    ranges, scaled, top, spans = judge.request.ranges, judge.scaled, judge.top, judge.spans
    begin, end, n_wanted = WIDTH, 0, 0
    for lane in range(spans.shape[1]):
        spans[_UNSURE + 1, lane] = spans[_CLEAR + 1, lane] = 0
    for lane in range(n):
        lower, upper = scaled[0, first + lane], scaled[1, first + lane]
        raised, lowered = errors[0, lane], errors[1, lane]
        _set_span(spans, _UNSURE, lane, lower - lowered, upper + raised, top)
        _set_span(spans, _CLEAR, lane, lower + raised, upper - lowered, top)
        start, stop = ranges[0, first + lane], ranges[1, first + lane]
        spans[_WANTED, lane], spans[_WANTED + 1, lane] = -start, stop - start
        begin, end = start if start < begin else begin, stop if stop > end else end
        n_wanted += stop - start
    return begin, end, n_wanted == n * (end - begin)


@subkernel
def _set_span(spans: Array, row: int, lane: int, low: float, high: float, top: int) -> None:
    """Hold the whole numbers strictly between `low` and `high`."""
    first = np.int64(np.floor(top if low > top else -top if low < -top else low)) + 1
    end = np.int64(np.ceil(top if high > top else -top if high < -top else high))
    spans[row, lane], spans[row + 1, lane] = -first, end - first if end > first else 0


@subkernel
def _is_within(values: Any, spans: Array, row: int, lengths: Any) -> Any:
    """Take one comparison for both ends: a value under the span wraps round to a large one."""
    return less_unsigned(add(values, load(spans, row * spans.shape[1])), lengths)


@subkernel
def _lengths(spans: Array, row: int) -> Any:
    return load(spans, (row + 1) * spans.shape[1])


@subkernel
def judge_sums(
    total: Any, resample: int, is_for_all: bool, spans: Array, found: Any
) -> tuple[Any, int]:
    """Take 1 off `found` in the lanes not surely extreme. Return it, and the lanes in doubt."""
    lengths = _lengths(spans, _UNSURE)
    if not is_for_all:
        # The span is emptied, since AVX2 takes a mask out of a branch one lane at a time.
        is_wanted = _is_within(splat(spans, resample), spans, _WANTED, _lengths(spans, _WANTED))
        lengths = choose(is_wanted, lengths, splat(spans, 0))
    is_unsure = _is_within(total, spans, _UNSURE, lengths)
    is_clear = _is_within(total, spans, _CLEAR, _lengths(spans, _CLEAR))
    found = choose(is_unsure, add(found, splat(spans, -1)), found)
    return found, as_bits(is_unsure) & ~as_bits(is_clear)


@subkernel
def collect(found: Any, spans: Array, counts: Ints) -> None:
    """Add each lane's resamples that are surely extreme to its count."""
    store(spans, _FOUND * spans.shape[1], found)
    for lane in range(counts.size):
        counts[lane] += spans[_WANTED + 1, lane] + spans[_FOUND, lane]


@subkernel
def settle(judge: Judge, place: int, full_sum: float) -> None:
    """Count a resample that was in doubt, if its sum in full precision is extreme."""
    limits = judge.request.limits
    judge.counts[place] += (full_sum <= limits[0, place]) | (full_sum >= limits[1, place])
