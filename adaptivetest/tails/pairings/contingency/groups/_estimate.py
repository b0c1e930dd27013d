"""The p-value as a sum over the groups: of the extreme tables in which each one stands out most.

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
from ...._factorials import log_factorials
from ..._integral import REPORTED_SDS
from .._estimate import Effort
from .._margins import Margins, margin_of
from ._draws import Sampler, draw
from ._proposals import log_tail_if_others_normal, set_points, set_tails
from ._test import Test, fill_test, set_order
from ._tilts import find_tilts

_ROUND = 16
_LATER_REACH = 0.5
"""No later contrast needs tilts beyond this share of the level, as the first is the largest."""
_SHARE_UNSEEN = 2.0
"""However small an order's weights have been, the next may be this many times its expected tail."""
_NEGLIGIBLE = 1e-4
"""An order gets no draws if its expected tail is under this share of those before it."""
_LEAST_PIVOT = 1e-4
"""With a smaller entry on L's diagonal, missing values have left a group nothing to trade."""
_LOG_DEEP, _DEEP_ERROR, _DEEP_DRAWS = math.log(1e-30), 0.2, 1024
"""Smaller p-values get no smaller error than this, and no more draws."""
_LOG_VANISHING = -760.0
"""An expected tail under this is far too small for a float, and needs no draws."""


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
    """The tails of some orders, in units of ``exp(log_unit)``."""

    log_unit: float
    total: float
    variance: float
    expected: float


def estimate(tests: Tests, effort: Effort, seed: int) -> Estimates:
    """Return the logarithms of the p-values, and their errors."""
    n_samples, n_classes = tests.groups.size, tests.classes.classes.shape[2]
    n_strata, n_groups = int(tests.strata.max()) + 1, int(tests.groups.max()) + 1
    sampler = Sampler.empty((n_strata, n_groups), n_classes, log_factorials(n_samples))
    sizes, covariances = np.zeros((n_strata, n_groups)), np.zeros((n_groups, n_groups))
    room = sizes, covariances, np.zeros(n_samples), np.zeros(n_classes, dtype=np.int64)
    found = Estimates(*np.full((3, tests.streams.size), np.nan))
    _fill(tests, effort, seed, (room, sampler, np.zeros(n_groups)), found)
    return found


@bare_kernel
def _fill(
    tests: Tests,
    effort: Effort,
    seed: int,
    room: tuple[tuple[Floats, Floats, Floats, Ints], Sampler, Floats],
    found: Estimates,
) -> None:
    arrays, sampler, shares = room
    for place, values in enumerate(tests.values):
        classes = margin_of(tests.classes, place)
        n_samples = fill_test(Test(classes, 0.0, *arrays), values, tests.groups, tests.strata)
        test = Test(classes, tests.shares[place] * n_samples, *arrays)
        if not (test.level > 0 and _share_out(test, sampler, shares)):
            continue
        whole = _Sum(-np.inf, 0.0, 0.0, 0.0)
        for first in range(shares.size):
            state = first_state(seed, tests.streams[place], first)
            whole = _add_order(state, test, sampler, (first, shares), effort, whole)
        found.logs[place] = whole.log_unit + math.log(whole.total)
        found.errors[place] = REPORTED_SDS * math.sqrt(whole.variance) / whole.total
        found.expected_logs[place] = whole.log_unit + math.log(whole.expected)


@subkernel
def _share_out(test: Test, sampler: Sampler, shares: Floats) -> bool:
    """Write each order's rough share of the p-value. Return whether all groups can be filled."""
    largest, total = -np.inf, 0.0
    for first in range(shares.size):
        set_order(test, first, sampler.order)
        for step in range(shares.size - 1):
            if not sampler.order.factor[step, step] > _LEAST_PIVOT:
                return False
        find_tilts(test, sampler.order, 0, test.level, sampler.tilts)
        set_points(sampler.tilts, 0, sampler.proposals)
        shares[first] = log_tail_if_others_normal(test.level, sampler.proposals)
        largest = max(largest, shares[first])
    for first in range(shares.size):
        shares[first] = math.exp(shares[first] - largest)
        total += shares[first]
    for first in range(shares.size):
        shares[first] /= total
    return True


@subkernel
def _prepare(test: Test, first: int, sampler: Sampler) -> float:
    """Get the sampler ready for an order, and return the logarithm of its expected tail."""
    set_order(test, first, sampler.order)
    for step in range(sampler.contrasts.size):
        reach = test.level * (_LATER_REACH if step else 1.0)
        find_tilts(test, sampler.order, step, reach, sampler.tilts)
        set_points(sampler.tilts, step, sampler.proposals)
    return set_tails(test.level, sampler.proposals)


@subkernel
def _add_order(
    state: np.uint64,
    test: Test,
    sampler: Sampler,
    which: tuple[int, Floats],
    effort: Effort,
    earlier: _Sum,
) -> _Sum:
    """Draw for the order of one first group, given all orders' shares, and add it to the sum."""
    first, shares = which
    log_expected = _prepare(test, first, sampler)
    log_unit = max(log_expected, earlier.log_unit)
    unit, before = math.exp(log_expected - log_unit), math.exp(earlier.log_unit - log_unit)
    whole = _Sum(
        log_unit,
        earlier.total * before,
        earlier.variance * before**2,
        earlier.expected * before + unit,
    )
    if unit < _NEGLIGIBLE * whole.total or log_expected < _LOG_VANISHING:
        return _Sum(log_unit, whole.total, whole.variance + unit**2, whole.expected)

    share_so_far = 0.0
    for each in shares[: first + 1]:
        share_so_far += each
    n, total, squares, largest = 0, 0.0, 0.0, 0.0
    while True:
        for _ in range(_ROUND):
            state, weight = draw(state, test, sampler, log_expected)
            total, squares = total + unit * weight, squares + (unit * weight) ** 2
            largest = max(largest, unit * weight)
        n += _ROUND
        mean = total / n
        variance = max(squares / n - mean**2, 0.0) / (n - 1)
        variance += (max(largest, _SHARE_UNSEEN * unit) / n) ** 2
        # Each order may have the share of the whole variance that it has of the p-value.
        pvalue = (whole.total + mean) / share_so_far
        share = max(mean / pvalue, 1 / shares.size**2)
        error = REPORTED_SDS * math.sqrt(variance / share) / pvalue
        if _is_enough(n / share, error, log_unit + math.log(pvalue), effort) or n >= effort.most:
            return _Sum(log_unit, whole.total + mean, whole.variance + variance, whole.expected)


@subkernel
def _is_enough(n_drawn: float, error: float, log_pvalue: float, effort: Effort) -> bool:
    """Take the draws and the error as they would be if all orders were like this one."""
    allowed = min(effort.aim * max(n_drawn / effort.usual, 1), effort.enough)
    if -np.inf < log_pvalue < _LOG_DEEP:
        return n_drawn >= _DEEP_DRAWS or (error <= _DEEP_ERROR and n_drawn >= effort.fewest)
    return n_drawn >= effort.most or (error <= allowed and n_drawn >= effort.fewest)
