"""The p-value from the draws of all planes, with its error. Draws go on until that is small."""

import math
from typing import NamedTuple

import numpy as np

from ...._utils._jit import bare_kernel, subkernel
from ...._utils._random import first_state
from ...._utils._typing import Floats, Ints
from ..._computed import LARGEST_ERROR
from ..._factorials import log_factorials
from .._integral import REPORTED_SDS
from ._covariates import Covariates
from ._draws import draw_table, last_stratum, log_margins, n_free_cells
from ._hypergeometric import N_TERMS
from ._last_cell import Terms, add_up
from ._margins import SIZE, Margins, margin_of
from ._planes import ERROR, LOG_BOUND, MOST_PLANES, THETA, Planes, find_planes
from ._test import Test, set_factors

_ROUND = 8
"""The draws that a plane gets at a time."""
_UNSEEN = 0.5
"""A plane without an extreme table may yet give a draw this share of its bound."""
_BOUND, _COUNT, _TOTAL, _SQUARES, _LARGEST, _SERIES, _OTHERS, _N_SUMS = range(8)
"""What is kept of a plane's draws, in units of the largest bound."""


class Effort(NamedTuple):
    """When to stop drawing."""

    fewest: int
    usual: int
    """From so many draws on, the error to stop at rises from `aim` to `enough`."""
    most: int
    aim: float
    enough: float


class Tests(NamedTuple):
    """Some tests. The first four fields are those of `Test`, for each or for all."""

    rows: Margins
    values: Margins
    covariates: Covariates
    square_factors: Floats
    levels: Floats
    """Shape (tests, 2): the levels for the signs 1 and -1, infinite if a side does not count."""
    streams: Ints


class Estimates(NamedTuple):
    """Each has an entry for each test, which is NaN where there is no answer."""

    logs: Floats
    errors: Floats
    """Relative to the p-value."""
    biases: Floats
    """The part of those that more draws would not lower."""
    thetas: Floats
    """That of the plane with the largest bound."""


class _Room(NamedTuple):
    planes: Planes
    factors: Floats
    terms: Floats
    sums: Floats
    log_factorials: Floats


def estimate(tests: Tests, effort: Effort, seed: int) -> Estimates:
    """Return the logarithms of the p-values, and their errors."""
    shape = int(np.diff(tests.rows.bounds).max()), tests.values.classes.shape[2]
    room = _Room(
        Planes.empty(tests.rows.classes.shape[2], shape, tests.covariates.means.shape[2]),
        factors=np.zeros((2, shape[1])),
        terms=np.zeros(N_TERMS),
        sums=np.zeros((MOST_PLANES, _N_SUMS)),
        log_factorials=log_factorials(int(tests.rows.classes[:, SIZE].sum(axis=1).max())),
    )
    found = Estimates(*np.full((4, tests.streams.size), np.nan))
    _fill(tests, effort, seed, room, found)
    return found


@bare_kernel
def _fill(tests: Tests, effort: Effort, seed: int, room: _Room, found: Estimates) -> None:
    for place, stream in enumerate(tests.streams):
        test = _test_at(tests, place, room.factors)
        fields = room.planes.fields[: find_planes(test, tests.levels[place], room.planes)]
        last, largest = last_stratum(test.rows, test.values), 0
        if not len(fields) or last < 0:
            continue
        for each in range(len(fields)):
            largest = each if fields[each, LOG_BOUND] > fields[largest, LOG_BOUND] else largest

        log_unit, state = fields[largest, LOG_BOUND], first_state(seed, stream, 0)
        total, error, bias = _draw(state, test, fields, (last, log_unit), effort, room)
        if total > 0:
            found.logs[place], found.thetas[place] = (
                log_unit + math.log(total),
                fields[largest, THETA],
            )
            found.errors[place], found.biases[place] = math.hypot(error, bias), bias


@subkernel
def _test_at(tests: Tests, place: int, factors: Floats) -> Test:
    row, (means, covariances, leverages) = min(place, len(tests.rows.bounds) - 1), tests.covariates
    covariates = Covariates(means[row], covariances[row], leverages[row])
    rows, values = margin_of(tests.rows, place), margin_of(tests.values, place)
    test = Test(rows, values, covariates, tests.square_factors[place], factors)
    set_factors(test)
    return test


@subkernel
def _draw(
    state: np.uint64,
    test: Test,
    fields: Floats,
    shared: tuple[int, float],
    effort: Effort,
    room: _Room,
) -> tuple[float, float, float]:
    """Give each round to the plane whose variance it lowers most, and return `_mean_and_errors`."""
    (last, log_unit), sums, table = shared, room.sums[: len(fields)], room.planes.table
    log_factor = log_margins(test.rows, test.values, room.log_factorials) - log_unit
    for place, own in enumerate(sums):
        for each in range(_N_SUMS):
            own[each] = 0.0
        own[_BOUND] = math.exp(fields[place, LOG_BOUND] - log_unit)

    # If only the last cell is free, a plane's draws are all alike.
    n_drawn, n_alike = 0, 1 if n_free_cells(test.rows, test.values) > 1 else _ROUND
    while True:
        place = _neediest(sums)
        own, odds = sums[place], room.planes.odds[place]
        for _ in range(_ROUND // n_alike):
            state, log_density = draw_table(state, test, odds, last, table, room.terms)
            log_weight = log_factor - log_density
            _note(
                own,
                add_up(test, table, last, (fields, place), log_weight, room.log_factorials),
                n_alike,
            )
        n_drawn += _ROUND

        total, error, bias = _mean_and_errors(sums, fields)
        allowed = min(effort.aim * max(n_drawn / effort.usual, 1), effort.enough)
        is_done = error <= max(allowed, min(bias, LARGEST_ERROR) / 2) or (
            bias > LARGEST_ERROR > error / 4
        )
        if n_drawn >= effort.most or (is_done and n_drawn >= effort.fewest):
            return total, error, bias


@subkernel
def _note(sums: Floats, terms: Terms, n_draws: int) -> None:
    """Add so many draws with the same terms to a plane's sums."""
    sums[_COUNT] += n_draws
    sums[_TOTAL] += n_draws * terms.value
    sums[_SQUARES] += n_draws * terms.value**2
    sums[_SERIES] += n_draws * terms.series_error
    sums[_OTHERS] += n_draws * terms.other_errors
    sums[_LARGEST] = max(sums[_LARGEST], terms.value)


@subkernel
def _variance(sums: Floats) -> float:
    """Return that of a plane's mean. One large term warns that there are larger ones yet unseen."""
    n = sums[_COUNT]
    if not sums[_TOTAL]:
        return (_UNSEEN * sums[_BOUND] / max(n, 1.0)) ** 2
    mean = sums[_TOTAL] / n
    return max(sums[_SQUARES] / n - mean**2, 0.0) / (n - 1) + ((sums[_LARGEST] - mean) / n) ** 2


@subkernel
def _neediest(sums: Floats) -> int:
    """Return the plane to draw from. Its bound counts too, as a few draws may agree by luck."""
    best, most = 0, -1.0
    for place, own in enumerate(sums):
        n = max(own[_COUNT], 1.0)
        gain = (_variance(own) + (_UNSEEN * own[_BOUND] / n) ** 2) / n
        best, most = (place, gain) if gain > most else (best, most)
    return best


@subkernel
def _mean_and_errors(sums: Floats, fields: Floats) -> tuple[float, float, float]:
    """Return the sum of the planes' means, and its relative errors: of sampling, and the rest."""
    total, variance, series, others = 0.0, 0.0, 0.0, 0.0
    for place, own in enumerate(sums):
        variance += _variance(own)
        if own[_TOTAL]:
            total, series = total + own[_TOTAL] / own[_COUNT], series + own[_SERIES] / own[_COUNT]
            others += (own[_OTHERS] + fields[place, ERROR] * own[_TOTAL]) / own[_COUNT]
    bias = (abs(series) + others) / total
    return total, REPORTED_SDS * math.sqrt(variance) / total, bias
