"""Compiled generators of resamples.

A resample is a row of *picks*: for each slot of the design, the sample that is put there; or,
from `subsets`, a row of bits. Each resample has a SplitMix64 stream of its own, started from the
seed and the resample's index, so it is the same whoever draws it and whatever was drawn before.
"""

import numpy as np

from .._utils._jit import bare_kernel, kernel, popcount
from .._utils._random import GOLDEN, below, first_state, mix
from .._utils._typing import Array, Ints


def shuffled(
    members: Ints, bounds: Ints, n_slots: Ints, seed: int, stream: int, start: int, stop: int
) -> Ints:
    """Pick without replacement: the first `n_slots` steps of Fisher-Yates in each stratum."""
    picks = np.empty((stop - start, n_slots.sum()), dtype=np.uint32)
    _shuffle(members, bounds, n_slots, seed, stream, start, members.copy(), picks)
    return picks


@bare_kernel
def _shuffle(
    members: Ints,
    bounds: Ints,
    n_slots: Ints,
    seed: int,
    stream: int,
    start: int,
    pool: Ints,
    picks: Ints,
) -> None:
    for row in range(len(picks)):
        state = first_state(seed, stream, start + row)
        slot = np.uint64(0)
        for stratum in range(n_slots.size):
            first, end = bounds[stratum], bounds[stratum + 1]
            for place in range(first, first + n_slots[stratum]):
                state, step = below(state, np.uint64(end - place))
                other = np.uint64(place) + step
                picks[row, slot] = pool[other]
                pool[other] = pool[np.uint64(place)]
                slot += np.uint64(1)
        for place in range(pool.size):
            pool[place] = members[place]


@kernel
def subsets(sizes: Ints, n_chosen: Ints, seed: int, stream: int, start: int, stop: int) -> Array:
    """Choose `n_chosen` samples of each stratum, as resamples × words of bits.

    Every bit is first set with nearly the right chance, 64 at a time. Random bits are then
    turned until the count is right. No sample is treated differently from another, so all
    subsets of that size are equally likely. Each stratum begins a new word.
    """
    n_words = (sizes + 63) // 64
    bits = np.empty((stop - start, n_words.sum()), dtype=np.uint64)
    for row in range(stop - start):
        state, first = first_state(seed, stream, start + row), 0
        for stratum in range(sizes.size):
            size, end = sizes[stratum], first + n_words[stratum]
            # The chance in binary digits, each a random word, as fine as is worth their cost.
            n_digits = 4 if size < 2048 else 6
            chance = int(n_chosen[stratum] / size * 2**n_digits + 0.3)
            while n_digits and chance % 2 == 0:
                chance, n_digits = chance // 2, n_digits - 1
            words = bits[row, first:end]
            words[:] = 0
            for digit in range(n_digits):
                for place in range(words.size):
                    state += GOLDEN
                    if chance >> digit & 1:
                        words[place] |= mix(state)
                    else:
                        words[place] &= mix(state)
            words[-1] >>= np.uint64(-size % 64)
            excess = -n_chosen[stratum]
            for place in range(words.size):
                excess += popcount(words[place])
            turned, n_left = np.uint64(excess > 0), np.uint64(abs(excess))
            while n_left:
                state, sample = below(state, np.uint64(size))
                place, shift = sample >> np.uint64(6), sample & np.uint64(63)
                hit = np.uint64((words[place] >> shift & np.uint64(1)) == turned)
                words[place] ^= hit << shift
                n_left -= hit
            first = end
    return bits


@kernel
def redrawn(members: Ints, bounds: Ints, seed: int, stream: int, start: int, stop: int) -> Ints:
    """Pick with replacement: every slot takes any sample of its stratum."""
    picks = np.empty((stop - start, members.size), dtype=np.uint32)
    for row in range(stop - start):
        state = first_state(seed, stream, start + row)
        for stratum in range(bounds.size - 1):
            first, end = bounds[stratum], bounds[stratum + 1]
            for slot in range(first, end):
                state, step = below(state, np.uint64(end - first))
                picks[row, slot] = members[np.uint64(first) + step]
    return picks


@kernel
def enumerated(
    members: Ints, bounds: Ints, n_slots: Ints, run_ends: Ints, totals: Ints, start: int, stop: int
) -> Ints:
    """Pick the assignments with these indices, in lexicographic order within each stratum.

    Slots with one label form a run, and `run_ends` gives the end of each slot's run. `totals` is
    the number of assignments in each stratum.
    """
    picks = np.empty((stop - start, n_slots.sum()), dtype=np.uint32)
    n_left = np.empty(members.size, dtype=np.int64)
    for row in range(stop - start):
        index, skipped = start + row, 0
        for stratum in range(totals.size):
            first, end, total = bounds[stratum], bounds[stratum + 1], totals[stratum]
            rank, index = index % total, index // total
            for slot in range(first, end):
                n_left[slot] = run_ends[slot] - slot
            for place in range(first, end):
                run = first
                ways = total * n_left[run] // (end - place)
                while rank >= ways:
                    rank, run = rank - ways, run_ends[run]
                    ways = total * n_left[run] // (end - place)
                slot = run_ends[run] - n_left[run]
                if slot < first + n_slots[stratum]:
                    picks[row, slot - skipped] = members[place]
                n_left[run] -= 1
                total = ways
            skipped += end - first - n_slots[stratum]
    return picks


@kernel
def spread(picks: Ints, slot_rows: Array, default_rows: Array, add: bool) -> Array:
    """Return samples × columns × resamples weights.

    Each picked sample takes the row of its slot, or with `add` the sum of those of its slots.
    """
    n_samples, n_columns = default_rows.shape
    weights = np.empty((n_samples, n_columns, picks.shape[0]), dtype=slot_rows.dtype)
    for sample in range(n_samples):
        for column in range(n_columns):
            value = default_rows[sample, column]
            for resample in range(picks.shape[0]):
                weights[sample, column, resample] = value
    for column in range(n_columns):
        for slot in range(picks.shape[1]):
            value = slot_rows[slot, column]
            for resample in range(picks.shape[0]):
                sample = picks[resample, slot]
                if add:
                    weights[sample, column, resample] += value
                else:
                    weights[sample, column, resample] = value
    return weights


@kernel
def spread_bits(
    bits: Array, members: Ints, bounds: Ints, chosen_rows: Array, default_rows: Array
) -> Array:
    """Return the weights of `subsets`: a sample takes its chosen row or its default one."""
    width, n_columns = len(bits), default_rows.shape[1]
    weights = np.empty((members.size, n_columns, width), dtype=default_rows.dtype)
    octets, word = np.empty((8, width), dtype=np.uint8), 0
    words = np.empty(width, dtype=np.uint64)
    # Read from bytes, a mask stays a byte, and the compiler packs 32 tests into a vector.
    masks = (1 << np.arange(8)).astype(np.uint8)
    for stratum in range(bounds.size - 1):
        for first in range(bounds[stratum], bounds[stratum + 1], 64):
            for i in range(width):
                words[i] = bits[i, word]
            for octet in range(8):
                for i in range(width):
                    octets[octet, i] = np.uint8(words[i] >> np.uint64(8 * octet))
            word += 1
            for place in range(min(64, bounds[stratum + 1] - first)):
                sample, octet = members[first + place], place // 8
                bit = masks[place % 8]
                for column in range(n_columns):
                    chosen, default = chosen_rows[stratum, column], default_rows[sample, column]
                    for i in range(width):
                        weights[sample, column, i] = (
                            chosen if np.uint8(octets[octet, i] & bit) else default
                        )
    return weights
