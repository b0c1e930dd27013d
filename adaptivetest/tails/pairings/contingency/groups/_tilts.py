"""The exponential tilts of one step: a sequence of them, from a very low contrast to a very high.

Under the tilt θ, a sample with the value v joins the group with the probability
``p = logistic(t v + φ)``. Here t is θ over the contrast's entry on L's diagonal, and each stratum's
φ gives the group its size k on average. Without a tilt, p is a share f. To first order,

    log E exp(t S) = Σ log((1 - f) / (1 - p)) - k (φ - logit f),

where the sum is over the samples that are left. It is linear in their counts, so it holds for any
draw, although φ is solved for the expected counts.
"""

import math
from typing import NamedTuple

import numpy as np

from ....._utils._jit import inlined_subkernel, subkernel
from ....._utils._typing import Floats, Ints
from .._margins import MEAN, SIZE, SQUARES, total_size
from ._test import Order, Test

THETA, CONTRAST, DIVERGENCE, CONSTANT, N_FIELDS = range(5)
"""What is kept of a tilt: θ, the mean contrast, the Kullback-Leibler divergence from no tilt, and
the formula's last term."""
UNTILTED = 48
MOST_TILTS = 2 * UNTILTED + 1
"""The tilts stand in the order of θ, and that with θ = 0 is in the middle."""
_SPACING, _CLOSEST, _FARTHEST = 1.5, 0.7, 2.5
"""The symmetric divergence ``Δθ Δu`` between neighbours: as aimed at, and its limits."""
_MOST_TRIES, _MOST_GROWTH, _LARGEST_STRIDE = 16, 4.0, 1000.0
"""The search for the next θ ends where even so many times the last θ would change little."""
_LEAST_RISE = 0.05
"""If the divergence rises by less, the tilt has hardly changed, however large its θ is."""
_LARGEST_DIVERGENCE = 800.0
"""Beyond this, a probability is too small for a float."""
_MOST_ITERATIONS, _TOLERANCE = 60, 0.03
"""φ is solved until the group's mean size is off by this share of a standard deviation."""
_LARGEST_LOGIT = 30.0
_OUTLIER = 0.15
"""A value with over this share of the variance is mostly in the group that stands out. So the steps
after the first do not count on it."""


class Tilts(NamedTuple):
    """Those of all steps of an order."""

    fields: Floats
    """Shape (steps, `MOST_TILTS`, `N_FIELDS`)."""
    ends: Ints
    """Shape (steps, 2): the first tilt, and the one after the last."""
    odds: Floats
    """Shape (steps, tilts, classes): the odds ratio of each class with all later ones."""
    log_moments: Floats
    """The same shape: what one sample of each class adds to the formula."""
    offsets: Floats
    """Room for each stratum's φ."""
    probabilities: Floats
    """Room for each class's p."""
    sizes: Floats
    """Room for the classes' sizes, as a step expects them."""

    @classmethod
    def empty(cls, n_steps: int, n_strata: int, n_classes: int) -> "Tilts":
        """Make room."""
        odds, log_moments = np.zeros((2, n_steps, MOST_TILTS, n_classes))
        fields, ends = np.zeros((n_steps, MOST_TILTS, N_FIELDS)), np.zeros((n_steps, 2), np.int64)
        return cls(fields, ends, odds, log_moments, np.zeros(n_strata), *np.zeros((2, n_classes)))


@subkernel
def find_tilts(test: Test, order: Order, step: int, reach: float, tilts: Tilts) -> None:
    """Write a step's tilts, until the squared contrast passes `reach` or can grow no more."""
    fields = tilts.fields[step]
    _set_sizes(test, step, tilts.sizes)
    for side, sign in enumerate((-1, 1)):
        place, stride = UNTILTED, math.sqrt(_SPACING)
        _set_tilt(test, order, (step, place), 0.0, tilts)
        while abs(place - UNTILTED) < UNTILTED and fields[place, CONTRAST] ** 2 < reach:
            stride = _add_tilt(test, order, (step, place), sign * stride, tilts)
            if not stride:
                break
            place += sign
            if fields[place, DIVERGENCE] > _LARGEST_DIVERGENCE:
                break
        tilts.ends[step, side] = place + side


@subkernel
def _set_sizes(test: Test, step: int, sizes: Floats) -> None:
    classes, outlier, largest = test.values.classes, -1, _OUTLIER
    for b in range(test.values.bounds[-1]):
        sizes[b] = classes[SIZE, b]
        if sizes[b] == 1 and classes[MEAN, b] ** 2 > largest:
            outlier, largest = b, classes[MEAN, b] ** 2
    if step and outlier >= 0:
        sizes[outlier] = 0.0


@subkernel
def _add_tilt(
    test: Test, order: Order, where: tuple[int, int], stride: float, tilts: Tilts
) -> float:
    """Write the next tilt in the stride's direction. Return the size of the next stride, or 0."""
    step, place = where
    last, new = tilts.fields[step, place], place + (1 if stride > 0 else -1)
    too_short, too_long = 0.0, np.inf
    for _ in range(_MOST_TRIES):
        _set_tilt(test, order, (step, new), last[THETA] + stride, tilts)
        own = tilts.fields[step, new]
        spacing = max(stride * (own[CONTRAST] - last[CONTRAST]), 0.0)
        spacing *= own[DIVERGENCE] - last[DIVERGENCE] > _LEAST_RISE
        size = abs(stride) * min(math.sqrt(_SPACING / spacing), _MOST_GROWTH)
        if _CLOSEST <= spacing <= _FARTHEST:
            return size
        if spacing < _CLOSEST:
            too_short = abs(stride)
        else:
            too_long = abs(stride)
        if too_short > _LARGEST_STRIDE * max(abs(last[THETA]), 1.0):
            break
        stride = math.copysign(
            math.sqrt(too_short * too_long) if too_short and too_long < np.inf else size, stride
        )
    return 0.0


@subkernel
def _set_tilt(test: Test, order: Order, where: tuple[int, int], theta: float, tilts: Tilts) -> None:
    (step, place), (classes, bounds) = where, test.values
    own, log_moments = tilts.fields[step, place], tilts.log_moments[step, place]
    t, total, divergence, constant = theta / order.factor[step, step], 0.0, 0.0, 0.0
    for stratum, pool in enumerate(order.pools[step]):
        first, end = bounds[stratum], bounds[stratum + 1]
        k, p = test.sizes[stratum, order.groups[step]], tilts.probabilities[first:end]
        if not 0 < k < pool:
            for b in range(first, end):
                log_moments[b] = t * classes[MEAN, b] if k else 0.0
            continue
        sizes = tilts.sizes[first:end]
        share, n_all = k / pool, total_size(sizes)
        untilted, log_rest = math.log(share / (1 - share)), math.log1p(-share)
        start = tilts.offsets[stratum] if theta else untilted
        offset = _solve(sizes, classes[MEAN, first:end], t, (share * n_all, untilted), start, p)
        tilts.offsets[stratum], constant = offset, constant - k * (offset - untilted)
        for b in range(first, end):
            # The spread within a class is taken as normal.
            count, own_p = tilts.sizes[b] * pool / n_all, p[b - first]
            within = own_p * (1 - own_p) * classes[SQUARES, b] / classes[SIZE, b]
            logit = t * classes[MEAN, b] + offset
            softplus = max(logit, 0.0) - math.log(max(own_p, 1 - own_p))
            log_moments[b] = log_rest + softplus + t * t * within / 2
            total += count * ((own_p - share) * classes[MEAN, b] + t * within)
            divergence += count * (own_p * (logit - untilted) + t * t * within - log_moments[b])
        _set_odds(sizes, p, tilts.odds[step, place, first:end])
    own[THETA], own[CONTRAST], own[CONSTANT] = theta, total / order.factor[step, step], constant
    own[DIVERGENCE] = divergence


@inlined_subkernel
def _solve(
    sizes: Floats, means: Floats, t: float, aim: tuple[float, float], offset: float, p: Floats
) -> float:
    """Return the φ at which a whole stratum gives so many samples, and write the classes' p.

    `aim` has that number, and the φ without a tilt. Newton's method is kept safe by bisection.
    """
    wanted, untilted = aim
    low, high = untilted, untilted
    for b in range(p.size):
        low, high = (
            min(low, untilted - t * means[b]),
            max(high, untilted - t * means[b]),
        )
    for _ in range(_MOST_ITERATIONS):
        total, variance = 0.0, 0.0
        for b in range(p.size):
            logit = min(max(t * means[b] + offset, -_LARGEST_LOGIT), _LARGEST_LOGIT)
            p[b] = 1 / (1 + math.exp(-logit))
            total += sizes[b] * p[b]
            variance += sizes[b] * p[b] * (1 - p[b])
        if abs(total - wanted) < _TOLERANCE * math.sqrt(variance):
            break
        low, high = (offset, high) if total < wanted else (low, offset)
        offset += math.log(wanted / total) * total / variance
        offset = offset if low < offset < high else (low + high) / 2
    return offset


@inlined_subkernel
def _set_odds(sizes: Floats, p: Floats, odds: Floats) -> None:
    taken, left = 0.0, 0.0
    for b in range(p.size - 1, -1, -1):
        odds[b] = p[b] * left / ((1 - p[b]) * taken)
        taken, left = taken + sizes[b] * p[b], left + sizes[b] * (1 - p[b])
