"""The p-value from the draws of all planes, with its error. Draws go on until that is small."""

import math
from typing import NamedTuple

import numpy as np

from ...._utils._jit import bare_kernel, subkernel
from ...._utils._random import first_state
from ...._utils._typing import Floats, Ints
from ..._computed import DEFAULT_PRECISION, LARGEST_ERROR
from ..._factorials import log_factorials
from .._integral import REPORTED_SDS
from ._covariates import Covariates
from ._draws import draw_table, last_stratum, log_margins, n_free_cells
from ._hypergeometric import N_TERMS
from ._last_cell import Terms, add_up
from ._margins import SIZE, Margins, margin_of
from ._planes import ERROR, HIGH, LOG_BOUND, LOW, MOST_PLANES, THETA, Planes, cut_up, find_planes
from ._test import Test, set_factors

_ROUND = 8
"""The draws that a plane gets at a time."""
_SHARE_UNSEEN = 0.15
"""However alike a plane's draws have been, the next may weigh this share of its bound."""
_USUAL_BOUND_OVER_MEAN = 4.0
"""For normal values and a weak tilt, the bound is at most about so many times the p-value."""
_ENOUGH_TO_TELL, _LOOSE = 48, 1e-3
"""A bound is loose if, after so many draws, their mean is under this share of such a weight."""
_UNSEEN, _COUNT, _TOTAL, _SQUARES, _LARGEST, _SERIES, _OTHERS, _N_SUMS = range(8)
"""What is kept of a plane's draws, in units of the largest bound."""


class Effort(NamedTuple):
    """When to stop drawing."""

    fewest: int
    usual: int
    """From so many draws on, the error to stop at rises from `aim` to `enough`."""
    most: int
    aim: float
    enough: float

    def at(self, precision: float) -> "Effort":
        """Return the effort for another precision than the default."""
        finer = DEFAULT_PRECISION / float(precision)
        usual = min(int(self.usual * finer**2), self.most)
        return self._replace(usual=usual, aim=self.aim / finer, enough=self.enough / finer)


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
        test, levels, planes = (
            _test_at(tests, place, room.factors),
            tests.levels[place],
            room.planes,
        )
        n_planes, state = find_planes(test, levels, planes), first_state(seed, stream, 0)
        while n_planes and n_free_cells(test.rows, test.values):
            fields, sums = planes.fields[:n_planes], room.sums[:n_planes]
            largest = fields[_with_largest_bound(fields)]
            state, loose = _draw(state, test, fields, largest[LOG_BOUND], effort, room)
            if loose >= 0:
                n_planes = cut_up(test, levels, planes, n_planes, loose)
                continue
            total, error, bias = _mean_and_errors(sums, fields)
            if total > 0:
                found.logs[place], found.thetas[place] = (
                    largest[LOG_BOUND] + math.log(total),
                    largest[THETA],
                )
                found.errors[place], found.biases[place] = math.hypot(error, bias), bias
            break


@subkernel
def _with_largest_bound(fields: Floats) -> int:
    largest = 0
    for place in range(len(fields)):
        largest = place if fields[place, LOG_BOUND] > fields[largest, LOG_BOUND] else largest
    return largest


@subkernel
def _test_at(tests: Tests, place: int, factors: Floats) -> Test:
    row = min(place, len(tests.rows.bounds) - 1)
    means, covariances, leverages, squared_leverages = tests.covariates
    covariates = Covariates(means[row], covariances[row], leverages[row], squared_leverages[row])
    rows, values = margin_of(tests.rows, place), margin_of(tests.values, place)
    test = Test(rows, values, covariates, tests.square_factors[place], factors)
    set_factors(test)
    return test


@subkernel
def _draw(
    state: np.uint64, test: Test, fields: Floats, log_unit: float, effort: Effort, room: _Room
) -> tuple[np.uint64, int]:
    """Give each round to the plane that needs it most, and add up the draws in the room's `sums`.

    Return the next state, and -1. Or stop early, and return a plane that has to be cut, since its
    bound is that of tables between its chord and the boundary.
    """
    last, sums, table = (
        last_stratum(test.rows, test.values),
        room.sums[: len(fields)],
        room.planes.table,
    )
    log_factor = log_margins(test.rows, test.values, room.log_factorials) - log_unit
    for place, own in enumerate(sums):
        for each in range(_N_SUMS):
            own[each] = 0.0
        own[_UNSEEN] = _SHARE_UNSEEN * math.exp(fields[place, LOG_BOUND] - log_unit)

    # If only the last cell is free, a plane's draws are all alike.
    n_drawn, n_alike = 0, 1 if n_free_cells(test.rows, test.values) > 1 else _ROUND
    while True:
        place = _neediest(sums)
        own, odds = sums[place], room.planes.odds[place]
        for _ in range(_ROUND // n_alike):
            state, log_density = draw_table(state, test, odds, last, table, room.terms)
            log_weight = log_factor - log_density
            terms = add_up(test, table, last, (fields, place), log_weight, room.log_factorials)
            _note(own, terms, n_alike)
        n_drawn += _ROUND
        own[_UNSEEN] = 0.0 if n_alike > 1 else _unseen(own, fields[place, LOG_BOUND], log_unit)

        _, error, bias = _mean_and_errors(sums, fields)
        if _is_enough(n_drawn, error, bias, effort):
            return state, -1
        is_loose = (
            own[_COUNT] >= _ENOUGH_TO_TELL and own[_TOTAL] < _LOOSE * own[_COUNT] * own[_UNSEEN]
        )
        if is_loose and fields[place, LOW] < fields[place, HIGH] and len(fields) < MOST_PLANES:
            return state, place


@subkernel
def _unseen(sums: Floats, log_bound: float, log_unit: float) -> float:
    """Return how far from the mean a draw may be, of a kind that a plane has not had yet.

    It may weigh nothing. Or it may weigh nearly the whole bound, if the tilt is weak and yet few
    draws are extreme, as happens beside an outlier.
    """
    bound, mean = math.exp(log_bound - log_unit), sums[_TOTAL] / sums[_COUNT]
    if_weak = math.exp(log_bound) - _USUAL_BOUND_OVER_MEAN * mean * math.exp(log_unit)
    return max(mean, bound * max(_SHARE_UNSEEN, if_weak))


@subkernel
def _is_enough(n_drawn: int, error: float, bias: float, effort: Effort) -> bool:
    """Return whether the error of sampling is small, or more draws would hardly lower the whole."""
    allowed = min(effort.aim * max(n_drawn / effort.usual, 1), effort.enough)
    is_hopeless = bias > LARGEST_ERROR and error < 1
    is_done = error <= max(allowed, min(bias, LARGEST_ERROR) / 2) or is_hopeless
    return n_drawn >= effort.most or (is_done and n_drawn >= effort.fewest)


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
    """Return that of a plane's mean, with a term for a large weight that no draw has had yet."""
    n = max(sums[_COUNT], 1.0)
    mean = sums[_TOTAL] / n
    seen = max(sums[_SQUARES] / n - mean**2, 0.0) / max(n - 1, 1.0)
    return seen + (max(sums[_LARGEST] - mean, sums[_UNSEEN]) / n) ** 2


@subkernel
def _neediest(sums: Floats) -> int:
    """Return the plane whose variance a further draw lowers most."""
    best, most = 0, -1.0
    for place, own in enumerate(sums):
        gain = _variance(own) / max(own[_COUNT], 1.0)
        best, most = (place, gain) if gain > most else (best, most)
    return best


@subkernel
def _mean_and_errors(sums: Floats, fields: Floats) -> tuple[float, float, float]:
    """Return the sum of the planes' means, and its relative errors: of sampling, and the rest."""
    total, variance, series, others = 0.0, 0.0, 0.0, 0.0
    for place, own in enumerate(sums):
        variance += _variance(own)
        if own[_TOTAL] or own[_OTHERS]:
            total, series = total + own[_TOTAL] / own[_COUNT], series + own[_SERIES] / own[_COUNT]
            others += (own[_OTHERS] + fields[place, ERROR] * own[_TOTAL]) / own[_COUNT]
    bias = (abs(series) + others) / total
    return total, REPORTED_SDS * math.sqrt(variance) / total, bias
