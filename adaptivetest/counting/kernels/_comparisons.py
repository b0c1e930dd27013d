"""Compare a group's non-zeros with those of a sorted reference, without merging the two."""

import numpy as np

from ..._utils._jit import bare_kernel, subkernel
from ..._utils._random import GOLDEN
from ..._utils._typing import Array, Floats, Ints
from ...inputs._features import Features

N_NON_ZERO, WINS, TIES, SUM, SQUARES, N_SUMS = range(6)
"""The rows of what `compare` returns. `WINS` is Mann and Whitney's U among the non-zeros, and
`TIES` is what the group adds to the sum of ``t³ - t`` over the runs of t equal values."""
_SLOTS_PER_VALUE = 4
_ONE = np.uint64(1)


def compare(group: Features, ordered: Floats, indptr: Ints, rows: Ints) -> Floats:
    """Return `N_SUMS` × rows sums. `SUM` is NaN for a row with a value that is not positive.

    `ordered` has each row's sorted non-zeros of the reference, cut into rows by `indptr`.
    """
    n_bits = (_SLOTS_PER_VALUE * group.n_samples).bit_length()
    # A hash table of the values in the current row: the row, and how often the value was seen.
    seen = np.empty(1 << n_bits, group.stored.dtype), np.full((1 << n_bits, 2), -1, dtype=np.int32)
    found = np.empty((N_SUMS, rows.size))
    n_lower = np.empty(group.n_samples, dtype=np.uint64)
    _compare((group.stored, group.indptr), (ordered, indptr), rows, seen, n_bits, n_lower, found)
    return found


@bare_kernel
def _compare(
    group: tuple[Floats, Ints],
    reference: tuple[Floats, Ints],
    rows: Ints,
    seen: tuple[Floats, Array],
    n_bits: int,
    n_lower: Ints,
    found: Floats,
) -> None:
    for place, row in enumerate(rows):
        own = group[0][group[1][row] : group[1][row + 1]]
        ordered = reference[0][reference[1][row] : reference[1][row + 1]]
        _bisect(ordered, own, n_lower)
        twice_wins, ties, total, squares = np.uint64(0), 0.0, 0.0, 0.0
        for i, x in enumerate(own):
            first = end = n_lower[i]
            if first < np.uint64(ordered.size) and ordered[first] == x:
                end = _end_of_run(ordered, first)
            run = np.int64(end - first) + _count_again(seen, n_bits, row, x)
            twice_wins += first + end
            if run:
                ties += 3.0 * run * (run + 1)
            total, squares = total + (x if x > 0 else np.nan), squares + np.float64(x) * x
        wins = twice_wins / 2
        found[N_NON_ZERO, place], found[WINS, place], found[TIES, place] = own.size, wins, ties
        found[SUM, place], found[SQUARES, place] = total, squares


@subkernel
def _bisect(ordered: Floats, values: Floats, n_lower: Ints) -> None:
    """Count the lower ones for all values side by side, so that no step waits for another."""
    for i in range(values.size):
        n_lower[i] = 0
    size = np.uint64(ordered.size)
    while size:
        step = max(size >> _ONE, _ONE)
        for i in range(values.size):
            n_lower[i] += step * np.uint64(ordered[n_lower[i] + step - _ONE] < values[i])
        size -= step


@subkernel
def _end_of_run(ordered: Floats, first: np.uint64) -> np.uint64:
    """Return the place after the values that equal the one at `first`."""
    low, high = first + _ONE, np.uint64(ordered.size)
    while low < high:
        middle = low + high >> _ONE
        low, high = (middle + _ONE, high) if ordered[middle] == ordered[first] else (low, middle)
    return low


@subkernel
def _count_again(seen: tuple[Floats, Array], n_bits: int, row: int, x: float) -> int:
    """Note a value of a row, and return how often it was there before."""
    values, entries = seen
    slot = np.float64(x).view(np.uint64) * GOLDEN >> np.uint64(64 - n_bits)
    while entries[slot, 0] == row:
        if values[slot] == x:
            entries[slot, 1] += 1
            return entries[slot, 1] - 1
        slot = slot + _ONE & np.uint64(values.size - 1)
    values[slot], entries[slot, 0], entries[slot, 1] = x, row, 1
    return 0
