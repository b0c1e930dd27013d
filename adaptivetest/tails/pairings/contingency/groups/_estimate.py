"""The p-value as a sum over the groups: of the extreme tables in which each one stands out.

A sparse feature is mostly extreme because one group has many of its non-zeros. That group is
filled first, from all samples, where the tilt towards it is accurate. So each group has an order,
and draws, of its own. Asmussen and Kroese (2006) split a sum of heavy tails in the same way.
"""

import math
from typing import NamedTuple

import numpy as np

from ....._utils._jit import bare_kernel, subkernel
from ....._utils._random import first_state
from ....._utils._typing import Floats, Ints
from ...._computed import LARGEST_ERROR
from ...._factorials import log_factorials
from ..._integral import REPORTED_SDS
from .._margins import Margins, margin_of, total_size
from ._draws import Sampler, draw
from ._proposals import set_points, set_tails
from ._test import Test, fill_test, n_orders, set_order
from ._tilts import find_tilts

_FIRST_DRAWS, _MOST_GROWTH, _TO_SPARE = 16, 6.0, 1.15
"""Each order's first draws. Later rounds aim at a little more than the draws that seem needed."""
_FEWEST_DRAWS, _MOST_DRAWS = 256, 16384
"""For all orders together."""
_PAST_HALF = 12.0
"""A later step's tilts reach half of the level plus this. Tables beyond that belong to the order
in which that step's group comes first."""
_SHARE_UNSEEN = 2.0
"""However small an order's weights have been, the next may be this many times its expected tail."""
SMALL_GROUP, _DOUBT_IF_SMALL = 100, 30.0
"""In a smaller group, each further non-zero is far less likely. Beside another order's expected
tail, that of its own may then be too small by this factor."""
_NEGLIGIBLE = 1e-3
"""An order gets no draws if its expected tail is under this share of those before it."""
_LEAST_PIVOT = 1e-4
"""With a smaller entry on L's diagonal, missing values have left a group nothing to trade."""
_LOG_DEEP, _DEEP_ERROR, _DEEP_DRAWS = math.log(1e-40), 0.2, 512
"""Smaller p-values get no smaller error than this, and no more draws."""
_LOG_VANISHING = -760.0
"""An expected tail under this is far too small for a float, and needs no draws."""
_LOG_EXPECTED, _COUNT, _TOTAL, _SQUARES, _LARGEST, _UNSEEN, _N_SUMS = range(7)
"""What is kept of an order. Its weights are in units of its expected tail."""


class Tests(NamedTuple):
    """Some features of one design."""

    values: Floats
    """Features × samples, as in `Pairings`."""
    classes: Margins
    shares: Floats
    """The share of the variance, explained by the groups, from which a permutation is extreme."""
    streams: Ints
    groups: Ints
    strata: Ints


class Estimates(NamedTuple):
    """Each has an entry for each test, which is NaN where there is no answer."""

    logs: Floats
    errors: Floats
    """Relative to the p-value."""
    expected_logs: Floats
    """What the proposals expected. That is rough, and mostly too large."""


class _Sum(NamedTuple):
    """The sum over the orders, in units of ``exp(log_unit)``."""

    log_unit: float
    total: float
    variance: float
    expected: float
    spread: float
    """The sum of the standard deviations of one draw from each order."""
    n_drawn: float


def estimate(tests: Tests, enough: float, seed: int) -> Estimates:
    """Return the logarithms of the p-values, and their errors. Draws end at the error `enough`."""
    n_samples, n_classes = tests.groups.size, tests.classes.classes.shape[2]
    n_strata, n_groups = int(tests.strata.max()) + 1, int(tests.groups.max()) + 1
    sampler = Sampler.empty((n_strata, n_groups), n_classes, log_factorials(n_samples))
    sizes, covariances = np.zeros((n_strata, n_groups)), np.zeros((n_groups, n_groups))
    starts, extremes = np.zeros(n_classes, dtype=np.int64), np.zeros((n_classes, 2))
    room = sizes, covariances, np.zeros(n_samples), starts, extremes
    found = Estimates(*np.full((3, tests.streams.size), np.nan))
    _fill(tests, enough, seed, (room, sampler, np.zeros((n_groups, _N_SUMS))), found)
    return found


@bare_kernel
def _fill(
    tests: Tests,
    enough: float,
    seed: int,
    room: tuple[tuple[Floats, Floats, Floats, Ints, Floats], Sampler, Floats],
    found: Estimates,
) -> None:
    arrays, sampler, sums = room
    for place, values in enumerate(tests.values):
        classes = margin_of(tests.classes, place)
        n_samples = fill_test(Test(classes, 0.0, *arrays), values, tests.groups, tests.strata)
        test = Test(classes, tests.shares[place] * n_samples, *arrays)
        if test.level > 0 and _can_fill_all(test, sampler):
            own = sums[: n_orders(test)]
            state = _first_round(first_state(seed, tests.streams[place], 0), test, sampler, own)
            whole = _later_rounds(state, test, sampler, own, enough)
            found.logs[place] = whole.log_unit + math.log(whole.total)
            found.errors[place] = REPORTED_SDS * math.sqrt(whole.variance) / whole.total
            found.expected_logs[place] = whole.log_unit + math.log(whole.expected)


@subkernel
def _can_fill_all(test: Test, sampler: Sampler) -> bool:
    set_order(test, 0, sampler.order)
    is_sound = True
    for step in range(sampler.contrasts.size):
        is_sound &= sampler.order.factor[step, step] > _LEAST_PIVOT
    return is_sound


@subkernel
def _first_round(state: np.uint64, test: Test, sampler: Sampler, sums: Floats) -> np.uint64:
    for first, own in enumerate(sums):
        own[_LOG_EXPECTED] = _prepare(test, first, sampler)
        for each in range(_COUNT, _N_SUMS):
            own[each] = 0.0
        so_far = _sum_of(sums[: first + 1])
        is_negligible = math.exp(own[_LOG_EXPECTED] - so_far.log_unit) < _NEGLIGIBLE * so_far.total
        if not (is_negligible or own[_LOG_EXPECTED] < _LOG_VANISHING):
            state = _add_draws(state, test, sampler, own, _FIRST_DRAWS)
    return state


@subkernel
def _later_rounds(
    state: np.uint64, test: Test, sampler: Sampler, sums: Floats, enough: float
) -> _Sum:
    """Share out further draws by Neyman's rule, until the error is small or will not be."""
    while True:
        _share_largest_weights(test, sums)
        whole, has_drawn = _sum_of(sums), False
        n_wanted = _draws_wanted(whole, enough)
        for first, own in enumerate(sums):
            sd = _moments(own)[2] * math.exp(own[_LOG_EXPECTED] - whole.log_unit)
            n_more = n_wanted * sd / whole.spread - own[_COUNT]
            if n_more >= max(_FIRST_DRAWS, own[_COUNT] * (_TO_SPARE - 1)) / 2:
                _prepare(test, first, sampler)
                state, has_drawn = _add_draws(state, test, sampler, own, int(n_more)), True
        if not has_drawn:
            return whole


@subkernel
def _share_largest_weights(test: Test, sums: Floats) -> None:
    """Let each order expect a weight like the largest that it or another has had."""
    for first, own in enumerate(sums):
        doubt = _DOUBT_IF_SMALL if total_size(test.sizes[:, first]) < SMALL_GROUP else 1.0
        for other in sums:
            ratio = math.exp(other[_LOG_EXPECTED] - own[_LOG_EXPECTED])
            own[_UNSEEN] = max(own[_UNSEEN], other[_LARGEST] * min(ratio, doubt))


@subkernel
def _draws_wanted(whole: _Sum, enough: float) -> float:
    """Return the draws of all orders after the next round, or 0 if there is to be none."""
    most, n = _MOST_DRAWS, whole.n_drawn
    if whole.log_unit + math.log(max(whole.total, whole.expected)) < _LOG_DEEP:
        most, enough = _DEEP_DRAWS, _DEEP_ERROR
    error = REPORTED_SDS * math.sqrt(whole.variance) / whole.total
    # If that many draws would not do, no answer would come of more.
    is_hopeless = n >= 2 * _DEEP_DRAWS and error * math.sqrt(n / most) > 2 * LARGEST_ERROR
    if not n or n >= most or is_hopeless or (error <= enough and n >= _FEWEST_DRAWS):
        return 0.0
    needed = max(n * (error / enough) ** 2, _FEWEST_DRAWS, n * _TO_SPARE)
    return min(
        _TO_SPARE * needed, max(_MOST_GROWTH * n, _TO_SPARE * _FEWEST_DRAWS), _TO_SPARE * most
    )


@subkernel
def _prepare(test: Test, first: int, sampler: Sampler) -> float:
    """Get the sampler ready for an order, and return the logarithm of its expected tail."""
    set_order(test, first, sampler.order)
    for step in range(sampler.contrasts.size):
        reach = min(test.level, test.level / 2 + _PAST_HALF) if step else test.level
        find_tilts(test, sampler.order, step, reach, sampler.tilts)
        set_points(sampler.tilts, step, sampler.proposals)
    return set_tails(test.level, sampler.proposals)


@subkernel
def _add_draws(state: np.uint64, test: Test, sampler: Sampler, sums: Floats, n: int) -> np.uint64:
    for _ in range(n):
        state, weight = draw(state, test, sampler, sums[_LOG_EXPECTED])
        sums[_TOTAL], sums[_SQUARES] = sums[_TOTAL] + weight, sums[_SQUARES] + weight**2
        sums[_LARGEST] = max(sums[_LARGEST], weight)
    sums[_COUNT] += n
    return state


@subkernel
def _moments(sums: Floats) -> tuple[float, float, float]:
    """Return an order's mean, that one's variance, and the standard deviation of a draw.

    The variance has a term for a large weight that no draw has had yet.
    """
    n = max(sums[_COUNT], 1.0)
    mean = sums[_TOTAL] / n
    seen = max(sums[_SQUARES] / n - mean**2, 0.0) / max(n - 1, 1.0)
    variance = seen + (max(sums[_UNSEEN], _SHARE_UNSEEN) / n) ** 2
    return mean, variance, math.sqrt(n * variance + mean**2)


@subkernel
def _sum_of(sums: Floats) -> _Sum:
    log_unit, total, variance, expected, spread, n_drawn = -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0
    for own in sums:
        log_unit = max(log_unit, own[_LOG_EXPECTED])
    for own in sums:
        unit, (mean, own_variance, sd) = math.exp(own[_LOG_EXPECTED] - log_unit), _moments(own)
        total, variance = total + unit * mean, variance + unit**2 * own_variance
        expected, spread, n_drawn = expected + unit, spread + unit * sd, n_drawn + own[_COUNT]
    return _Sum(log_unit, total, variance, expected, spread, n_drawn)
