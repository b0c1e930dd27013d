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


def compare(group: Features, rising: Floats, indptr: Ints, rows: Ints) -> Floats:
    """Return `N_SUMS` × rows sums. `SUM` is NaN for a row with a value that is not positive.

    `rising` has each row's sorted non-zeros of the reference, cut into rows by `indptr`.
    """
    n_bits = (_SLOTS_PER_VALUE * group.n_samples).bit_length()
    # A hash table of the values in the current row: the row, and how often the value was seen.
    seen = np.empty(1 << n_bits, group.stored.dtype), np.full((1 << n_bits, 2), -1, dtype=np.int32)
    found = np.empty((N_SUMS, rows.size))
    _compare((group.stored, group.indptr), (rising, indptr), rows, seen, n_bits, found)
    return found


@bare_kernel
def _compare(
    group: tuple[Floats, Ints],
    reference: tuple[Floats, Ints],
    rows: Ints,
    seen: tuple[Floats, Array],
    n_bits: int,
    found: Floats,
) -> None:
    for place, row in enumerate(rows):
        own = group[0][group[1][row] : group[1][row + 1]]
        rising = reference[0][reference[1][row] : reference[1][row + 1]]
        wins, ties, total, squares = 0.0, 0.0, 0.0, 0.0
        for x in own:
            n_lower, n_equal = _n_below(rising, x, False), 0
            if n_lower < rising.size and rising[np.uint64(n_lower)] == x:
                n_equal = _n_below(rising, x, True) - n_lower
            run = 1.0 * (n_equal + _count_again(seen, n_bits, row, x))
            wins, ties = wins + n_lower + n_equal / 2, ties + 3 * run * (run + 1)
            total, squares = total + (x if x > 0 else np.nan), squares + np.float64(x) * x
        found[N_NON_ZERO, place], found[WINS, place], found[TIES, place] = own.size, wins, ties
        found[SUM, place], found[SQUARES, place] = total, squares


@subkernel
def _n_below(rising: Floats, x: float, counts_equal: bool) -> int:
    """Bisect without a branch on the values, which could not be predicted."""
    first, size = np.uint64(0), np.uint64(rising.size)
    while size > 1:
        half = size >> np.uint64(1)
        other = rising[first + half - np.uint64(1)]
        first += half * np.uint64((other < x) | (counts_equal & (other == x)))
        size -= half
    if not size:
        return 0
    return np.int64(first) + ((rising[first] < x) | (counts_equal & (rising[first] == x)))


@subkernel
def _count_again(seen: tuple[Floats, Array], n_bits: int, row: int, x: float) -> int:
    """Note a value of a row, and return how often it was there before."""
    values, entries = seen
    slot = np.float64(x).view(np.uint64) * GOLDEN >> np.uint64(64 - n_bits)
    while entries[slot, 0] == row:
        if values[slot] == x:
            entries[slot, 1] += 1
            return entries[slot, 1] - 1
        slot = slot + np.uint64(1) & np.uint64(values.size - 1)
    values[slot], entries[slot, 0], entries[slot, 1] = x, row, 1
    return 0
