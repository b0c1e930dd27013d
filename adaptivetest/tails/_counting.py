"""The exact tail of a sum, by branch and bound. It suits targets that few choices reach."""

import math

import numpy as np

from .._utils._jit import kernel
from .._utils._typing import Floats, Ints
from ._urns import ANY_NUMBER, Urns


def count(urns: Urns, questions: Ints, most_branches: int) -> tuple[Floats, Floats]:
    """Return the logarithm of each tail and its error: 0, or infinite if the branches run out."""
    logs = np.empty(questions.size)
    _count_all(urns, questions, most_branches, logs)
    return logs, np.where(np.isnan(logs), np.inf, 0.0)


@kernel
def _count_all(urns: Urns, questions: Ints, most_branches: int, logs: Floats) -> None:
    for row, question in enumerate(questions):
        first, end = urns.questions[question], urns.questions[question + 1]
        bounds = urns.bounds[first : end + 1]
        logs[row] = _count(
            urns.values[bounds[0] : bounds[-1]],
            urns.sizes[bounds[0] : bounds[-1]],
            bounds,
            urns.n_chosen[first:end],
            urns.cutoffs[question],
            most_branches,
            urns.log_factorials,
        )


@kernel
def _count(
    values: Floats,
    sizes: Ints,
    bounds: Ints,
    n_chosen: Ints,
    target: float,
    most_branches: int,
    log_factorials: Floats,
) -> float:
    """Go through the classes from the top, choosing how many of each to take.

    A branch is cut when its best completion misses the target, and is taken whole when its worst
    one reaches it.
    """
    n_classes, n_urns = values.size, n_chosen.size
    if not n_classes:
        return 0.0 if target <= 0 else -np.inf

    # Lay the samples out in a row, so that any run of them is a difference of two sums.
    positions = np.zeros(n_classes + 1, dtype=np.int64)
    for place in range(n_classes):
        positions[place + 1] = positions[place] + sizes[place]
    sums = np.zeros(positions[-1] + 1)
    for place in range(n_classes):
        for copy in range(sizes[place]):
            sums[positions[place] + copy + 1] = sums[positions[place]] + (copy + 1) * values[place]

    # What the urns from each one on give at best and at worst, and the log of their choices.
    best, worst, log_ways = np.zeros(n_urns + 1), np.zeros(n_urns + 1), np.zeros(n_urns + 1)
    urn_of = np.empty(n_classes, dtype=np.int64)
    for urn in range(n_urns - 1, -1, -1):
        first, end = bounds[urn] - bounds[0], bounds[urn + 1] - bounds[0]
        for place in range(first, end):
            urn_of[place] = urn
        rest = _rest(sums, positions[first], positions[end], n_chosen[urn], log_factorials)
        best[urn] = best[urn + 1] + rest[0]
        worst[urn] = worst[urn + 1] + rest[1]
        log_ways[urn] = log_ways[urn + 1] + rest[2]

    # For each class on the path: the samples left to draw, the sum still needed, the log of the
    # ways to get there, and how many of the class to try next.
    left, taken = np.empty(n_classes, dtype=np.int64), np.empty(n_classes, dtype=np.int64)
    needed, log_path = np.empty(n_classes), np.empty(n_classes)
    left[0], needed[0], log_path[0] = n_chosen[0], target, 0.0
    taken[0] = sizes[0] if left[0] == ANY_NUMBER else min(sizes[0], left[0])
    place, total, log_unit = 0, 0.0, -np.inf
    for _ in range(most_branches + 4 * n_classes):
        if place < 0:
            return np.log(total) + log_unit - log_ways[0]
        urn, size, take = urn_of[place], sizes[place], taken[place]
        taken[place] -= 1
        last = bounds[urn + 1] - bounds[0]
        start, stop = positions[place + 1], positions[last]
        remaining = ANY_NUMBER if left[place] == ANY_NUMBER else left[place] - take
        if take < 0 or remaining > stop - start:
            place -= 1
            continue
        most, least, log_rest = _rest(sums, start, stop, remaining, log_factorials)
        need = needed[place] - take * values[place]
        if most + best[urn + 1] < need:  # Taking fewer of this class would miss too.
            place -= 1
            continue
        log_here = log_factorials[size] - log_factorials[take] - log_factorials[size - take]
        log_here += log_path[place]
        if least + worst[urn + 1] >= need:
            log_whole = log_here + log_rest + log_ways[urn + 1]
            if log_whole > log_unit:
                total, log_unit = total * np.exp(log_unit - log_whole), log_whole
            total += np.exp(log_whole - log_unit)
            continue
        place += 1
        needed[place], log_path[place] = need, log_here
        left[place] = n_chosen[urn + 1] if place == last else remaining
        taken[place] = sizes[place] if left[place] == ANY_NUMBER else min(sizes[place], left[place])
    return np.nan


@kernel
def _rest(
    sums: Floats, start: int, stop: int, k: int, log_factorials: Floats
) -> tuple[float, float, float]:
    """Return the largest and smallest sum of `k` samples of a run, and the log of their ways."""
    n = stop - start
    if k == ANY_NUMBER:
        return sums[stop] - sums[start], 0.0, n * math.log(2)
    log_ways = log_factorials[n] - log_factorials[k] - log_factorials[n - k]
    return sums[start + k] - sums[start], sums[stop] - sums[stop - k], log_ways
