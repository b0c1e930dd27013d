"""Planes that together cover the extreme tables, and the tilt towards each.

The radius is concave in Q. So over any interval of Q, the extreme tables lie beyond its chord,
whose tail `_tilting` bounds. Starting from all of Q's range, the interval with the largest bound is
cut in two until its chord is close to the boundary. A linear statistic needs one plane for each
side. Welch's t of a rare gene needs several, since a few large values in the group are extreme, and
so are a few small ones.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._utils._jit import subkernel
from ...._utils._typing import Floats, Ints
from .._tilting import Goal, Side, Tilt, find_tilt
from ._covariates import squared_length
from ._margins import MEAN, SIZE, SQUARES, Margin
from ._test import Test, range_of_q, root_of_rest
from ._within import remainder_of

SIGN, LEVEL, LOW, HIGH, SLOPE, AIM, THETA, LOG_BOUND, SOFTNESS, ERROR = range(10)
"""What is kept of a plane, ``SIGN T + SLOPE Q = AIM``. Its interval is from `LOW` to `HIGH`, in
``sqrt(1 - Q)``. `SOFTNESS` is the variance within the classes, under the tilt. `ERROR` is the
relative error of the plane's share of the p-value, as far as the tilt itself shows it."""
LEVEL_SECOND, LEVEL_FOURTH, N_FIELDS = range(10, 13)
"""The cumulants of the level, which the covariates make random."""
MOST_PLANES = 32
_CLOSE = 0.7
"""A chord is close to the boundary if θ times their distance is under this."""
_NEGLIGIBLE = 12.0
"""An interval is not cut if the logarithm of its bound is so far under that of a finished one."""
_LARGEST_SHIFT = 0.1
"""A tilt that gives the covariates' sums a larger squared mean is too strong to be trusted."""
_PER_FOURTH_ORDER = 1 / 48
"""The weight of the remainder's fourth moments, which grow where a class has outliers."""
_TOLERANCE = 1e-7
"""A tilt need not be exact. But a bound levels off near a corner of the tables, and may fall again
beyond it, so the search must not stop early."""
_LARGEST_EXPONENTS, _AT_THE_LIMIT = (1e2, 1e4, 1e6), 0.999
"""θ times what one pair adds stays under the first of these, or if need be a later one."""
_OUT_OF_REACH = -1000.0
"""The logarithm of a bound that no stronger tilt need lower."""
_MOST_PASSES, _AT_REST = 4, 0.1
"""A plane is solved again, with what its tilt has shown of the remainder and of the covariates,
until that would change the logarithm of its bound by less than this."""


class Planes(NamedTuple):
    """The planes of one test, and arrays to work in."""

    fields: Floats
    """Shape (`MOST_PLANES`, `N_FIELDS`)."""
    odds: Floats
    """For each plane, the odds ratios with which a table's cells are drawn."""
    table: Floats
    """The expected table of the latest tilt."""
    tilt: Tilt
    weights: Floats
    """The mean weight of each class of rows, once for T and once for Q."""
    direction: Floats
    start: Floats
    covariate_sums: Floats
    no_members: Ints

    @classmethod
    def empty(cls, n_rows: int, shape: tuple[int, int], n_covariates: int) -> "Planes":
        """Make room for `n_rows` classes of rows in all strata, and for tables of this shape."""
        return cls(
            fields=np.zeros((MOST_PLANES, N_FIELDS)),
            odds=np.zeros((MOST_PLANES, *shape)),
            table=np.zeros(shape),
            tilt=Tilt.for_sizes(shape[1], n_rows, shape[0]),
            weights=np.zeros((2, n_rows)),
            direction=np.zeros(2),
            start=np.zeros(n_rows + 1),
            covariate_sums=np.zeros(n_covariates),
            no_members=np.zeros(0, dtype=np.int64),
        )


@subkernel
def find_planes(test: Test, levels: Floats, planes: Planes) -> int:
    """Return the number of planes, or 0 if a tilt has failed.

    `levels` are those of the signs 1 and -1, and infinite for a side that does not count.
    """
    (least, most), fields, n_planes = range_of_q(test), planes.fields, 0
    for a in range(test.rows.bounds[-1]):
        planes.weights[0, a] = planes.weights[1, a] = test.rows.classes[MEAN, a]
    for side, level in enumerate(levels):
        if level < np.inf:
            own = fields[n_planes]
            own[SIGN], own[LEVEL], own[SOFTNESS], own[THETA] = 1 - 2 * side, level, 0.0, 0.0
            own[LOW], own[HIGH] = root_of_rest(most), root_of_rest(least)
            _settle(test, levels, planes, n_planes)
            n_planes += 1

    return cut_up(test, levels, planes, n_planes, _next_to_cut(fields[:n_planes]))


@subkernel
def cut_up(test: Test, levels: Floats, planes: Planes, n_planes: int, place: int) -> int:
    """Cut the interval at `place`, unless that is -1, and then all others that need it.

    Return the new number of planes, or 0 if a tilt has failed.
    """
    fields = planes.fields
    while place >= 0 and n_planes < MOST_PLANES:
        for field in range(N_FIELDS):
            fields[n_planes, field] = fields[place, field]
        # This cut gives both halves the same distance from the boundary.
        middle = (math.sqrt(fields[place, LOW]) + math.sqrt(fields[place, HIGH])) ** 2 / 4
        fields[place, HIGH] = fields[n_planes, LOW] = middle
        _settle(test, levels, planes, place)
        _settle(test, levels, planes, n_planes)
        n_planes += 1
        place = _next_to_cut(fields[:n_planes])
    for own in fields[:n_planes]:
        if not own[LOG_BOUND] < np.inf:
            return 0
    return n_planes


@subkernel
def _next_to_cut(fields: Floats) -> int:
    """Return the plane with the largest bound that is not close yet, or -1 if none matters."""
    best, of_best, of_finished = -1, -np.inf, -np.inf
    for place, own in enumerate(fields):
        distance = own[LEVEL] * (own[HIGH] - own[LOW]) ** 2 / (4 * (own[HIGH] + own[LOW]))
        if own[THETA] * distance <= _CLOSE:
            of_finished = max(of_finished, own[LOG_BOUND])
        elif own[LOG_BOUND] > of_best:
            best, of_best = place, own[LOG_BOUND]
    return best if of_best > of_finished - _NEGLIGIBLE else -1


@subkernel
def _settle(test: Test, levels: Floats, planes: Planes, place: int) -> None:
    """Fill in a plane, given its sign and its interval."""
    own = planes.fields[place]
    for _ in range(_MOST_PASSES):
        level, softness = own[LEVEL], own[SOFTNESS]
        _solve(test, planes, place)
        middle = 1 - (own[LOW] + own[HIGH]) ** 2 / 4  # The tangent there is parallel to the chord.
        remainder = remainder_of(planes.table, test, own[SIGN], level, middle)
        own[SOFTNESS] = remainder.sd**2 * (1 - 2 * remainder.bend**2)
        _note_covariates(test, levels[int(own[SIGN] < 0)], planes, place)
        change = abs(own[LEVEL] - level) + own[THETA] * abs(own[SOFTNESS] - softness) / 2
        if own[THETA] * change < _AT_REST or np.isnan(own[LOG_BOUND]):
            break
    own[ERROR] += _PER_FOURTH_ORDER * (own[THETA] * remainder.sd) ** 4 * remainder.fourths
    _set_odds(test, planes.table, planes.odds[place])


@subkernel
def _solve(test: Test, planes: Planes, place: int) -> None:
    """Tilt towards the chord of a plane's interval, and write the expected table."""
    own, rows, values = planes.fields[place], test.rows, test.values
    own[SLOPE] = own[LEVEL] / (own[LOW] + own[HIGH])
    own[AIM] = own[SLOPE] * (1 + own[LOW] * own[HIGH])
    planes.direction[0], planes.direction[1] = own[SIGN], own[SLOPE]

    per_gain, n_samples = 1 / _largest_gain(test, own[SIGN], own[SLOPE]), 0.0
    for a in range(rows.bounds[-1]):
        planes.start[a] = math.log(rows.classes[SIZE, a])
        n_samples += rows.classes[SIZE, a]
    # That is θ for normal data, or a mild tilt, from which Newton's steps do not pass a corner.
    planes.start[-1] = min(n_samples * abs(own[AIM]), 2 * per_gain)
    items, classes = _side(values, test.factors, planes), _side(rows, planes.weights, planes)
    for exponent in _LARGEST_EXPONENTS:
        goal = Goal(own[AIM], exponent * per_gain, own[SOFTNESS], _TOLERANCE)
        log_bound, _ = find_tilt(items, classes, planes.direction, goal, planes.start, planes.tilt)
        own[LOG_BOUND], own[THETA] = log_bound, planes.tilt.state[-1]
        if own[THETA] < _AT_THE_LIMIT * goal.most_theta or not log_bound > _OUT_OF_REACH:
            break

    for a in range(len(planes.table)):
        for b in range(values.bounds[-1]):
            planes.table[a, b] = values.classes[SIZE, b] * planes.tilt.chances[a, b]


@subkernel
def _note_covariates(test: Test, level: float, planes: Planes, place: int) -> None:
    """Lower the level of the plane that has just been solved, and note the error of that."""
    own = planes.fields[place]
    length = squared_length(
        test.covariates,
        test.rows,
        test.values,
        planes.table,
        own[SIGN] * own[THETA],
        planes.covariate_sums,
    )
    own[LEVEL_SECOND] = (level / 2) ** 2 * length.second
    own[LEVEL_FOURTH] = (level / 2) ** 4 * length.fourth
    if length.shift > _LARGEST_SHIFT:
        own[LEVEL], own[ERROR] = level, 1.0
        return
    own[LEVEL] = level * root_of_rest(length.shift + length.noise)
    own[ERROR] = (own[THETA] * level / 2) ** 2 * length.normal_second / 2


@subkernel
def _largest_gain(test: Test, sign: float, slope: float) -> float:
    """Return a bound on the size of what one pair adds to ``sign T + slope Q``."""
    of_rows, of_values = 0.0, 0.0
    for a in range(test.rows.bounds[-1]):
        of_rows = max(of_rows, abs(test.rows.classes[MEAN, a]))
    for b in range(test.values.bounds[-1]):
        of_values = max(of_values, abs(sign * test.factors[0, b] + slope * test.factors[1, b]))
    return of_rows * of_values


@subkernel
def _side(margin: Margin, points: Floats, planes: Planes) -> Side:
    classes, bounds = margin
    return Side(points, classes[SIZE], bounds, planes.no_members, classes[SQUARES])


@subkernel
def _set_odds(test: Test, table: Floats, odds: Floats) -> None:
    """Give each cell the odds ratio that it has with all later rows and columns, taken together."""
    rows, values = test.rows.bounds, test.values.bounds
    for stratum in range(rows.size - 1):
        n_rows = rows[stratum + 1] - rows[stratum]
        for a in range(n_rows - 1):
            later_in_row, later_below = 0.0, 0.0
            for b in range(values[stratum + 1] - 1, values[stratum] - 1, -1):
                below = 0.0
                for other in range(a + 1, n_rows):
                    below += table[other, b]
                odds[a, b] = table[a, b] * later_below / (below * later_in_row)
                later_in_row, later_below = later_in_row + table[a, b], later_below + below


@subkernel
def share_of_plane(fields: Floats, place: int, t: float, q: float) -> float:
    """Return the share of a table that a plane's draws count. Those of one side add up to 1.

    It follows how much likelier each plane's tilt makes the table, times that plane's bound.
    """
    own, total = fields[place], 1.0
    own_log = own[THETA] * (own[SIGN] * t + own[SLOPE] * q - own[AIM])
    for each, other in enumerate(fields):
        if each != place and other[SIGN] == own[SIGN]:
            total += math.exp(
                other[THETA] * (other[SIGN] * t + other[SLOPE] * q - other[AIM]) - own_log
            )
    return 1 / total
