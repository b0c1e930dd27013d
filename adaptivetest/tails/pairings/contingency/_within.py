"""What a table leaves open: which member of a class takes which of its places.

That adds a sum with a mean of 0 to the table's own. Within a class of m members, let V_k be the sum
of the k-th powers of the members about their mean, and W_k the same for the places. Then the sum
has the cumulants

    κ_2 = V_2 W_2 / (m - 1),    κ_3 = V_3 W_3 m / ((m - 1) (m - 2)),

and about ``V_4 W_4 / m`` says how far it is from having many small terms. The classes of both
margins add up. The tail is that of a normal variable plus a multiple of its square, which has this
skewness to first order. The next term of Edgeworth's series gives its error.
"""

import math
from typing import NamedTuple

from ...._utils._jit import inlined_subkernel
from ...._utils._typing import Floats
from ._margins import CUBES, FOURTHS, MEAN, SIZE, SQUARES
from ._test import Test, root_of_rest

_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
_PER_STEP, _PER_BEND = 0.1, 1.0
_FAR_FROM_NORMAL = 4.0
"""From this fourth moment on, the approximation says no more than Cantelli's inequality."""
_DECAY_PER_TERM, _MOST_TERMS = 2.0, 10.0


class Remainder(NamedTuple):
    """The sum within the classes. Its skewness and fourth moments are in standard units."""

    sd: float
    skewness: float
    fourths: float
    bend: float
    """How far Welch's boundary leaves its tangent over the spread of Q, in the same units."""


@inlined_subkernel
def remainder_of(table: Floats, test: Test, sign: float, level: float, q: float) -> Remainder:
    """Return that of ``sign T`` less the radius, which is replaced by its tangent at `q`."""
    (rows, values), root = test[:2], root_of_rest(q)
    curvature = test.square_factor * level / (2 * root)
    second, third, fourths, of_squares = 0.0, 0.0, 0.0, 0.0
    for stratum in range(rows.bounds.size - 1):
        own_rows = rows.classes[:, rows.bounds[stratum] : rows.bounds[stratum + 1]]
        first, end = values.bounds[stratum], values.bounds[stratum + 1]
        own_values, counts = values.classes[:, first:end], table[: own_rows.shape[1], first:end]
        for b in range(end - first):
            own = own_values[:, b]
            if own[SQUARES] > 0:
                m, slope = own[SIZE], sign + 2 * curvature * own[MEAN]
                places = _powers(counts[:, b], own_rows[MEAN], m)
                squares = _squares_of(own, slope, curvature)
                second += squares * places[0] / (m - 1)
                of_squares += _squares_of(own, 2 * own[MEAN], 1.0) * places[0] / (m - 1)
                third += slope**3 * own[CUBES] * places[1] * _third_factor(m)
                fourths += (
                    (squares / own[SQUARES]) ** 2 * own[FOURTHS] * places[2] * _fourth_factor(m)
                )
        for a in range(own_rows.shape[1]):
            own = own_rows[:, a]
            if own[SQUARES] > 0:
                m, places = own[SIZE], _powers_of_members(counts[a], own_values, own[SIZE])
                second += own[SQUARES] * places[0] / (m - 1)
                third += sign * own[CUBES] * places[1] * _third_factor(m)
                fourths += own[FOURTHS] * places[2] * _fourth_factor(m)
    bend = abs(level) * test.square_factor**2 * of_squares / (8 * root**3)
    second += 2 * bend**2
    if not second > 0:
        return Remainder(0.0, 0.0, 0.0, 0.0)
    sd = math.sqrt(second)
    return Remainder(sd, third / second / sd, fourths / second / second, bend / sd)


@inlined_subkernel
def with_term(remainder: Remainder, second: float, fourth: float) -> Remainder:
    """Return the remainder plus an independent term with these cumulants."""
    if not second > 0:
        return remainder
    variance = remainder.sd**2 + second
    sd = math.sqrt(variance)
    share = remainder.sd / sd
    fourths = remainder.fourths * share**4 + fourth / variance / variance
    return Remainder(sd, remainder.skewness * share**3, fourths, remainder.bend * share)


@inlined_subkernel
def _squares_of(own: Floats, slope: float, curvature: float) -> float:
    """Return the sum of squares of ``slope d + curvature d²``, for a class's deviations d."""
    squares = slope * (slope * own[SQUARES] + 2 * curvature * own[CUBES])
    return squares + curvature**2 * (own[FOURTHS] - own[SQUARES] ** 2 / own[SIZE])


@inlined_subkernel
def _powers(counts: Floats, points: Floats, size: float) -> tuple[float, float, float]:
    """Return the sums of the powers 2 to 4 about the mean, of points that have these counts."""
    mean, squares, cubes, fourths = 0.0, 0.0, 0.0, 0.0
    for i in range(points.size):
        mean += counts[i] * points[i]
    mean /= size
    for i in range(points.size):
        step = points[i] - mean
        square = counts[i] * step * step
        squares, cubes, fourths = (
            squares + square,
            cubes + square * step,
            fourths + square * step**2,
        )
    return squares, cubes, fourths


@inlined_subkernel
def _powers_of_members(counts: Floats, classes: Floats, size: float) -> tuple[float, float, float]:
    """Do the same on average for so many random members of each class."""
    mean, squares, cubes, fourths = 0.0, 0.0, 0.0, 0.0
    for i in range(counts.size):
        mean += counts[i] * classes[MEAN, i]
    mean /= size
    for i in range(counts.size):
        n, own = classes[SIZE, i], classes[:, i]
        share, step = counts[i] / n, own[MEAN] - mean
        squares += share * (own[SQUARES] + n * step**2)
        cubes += share * (own[CUBES] + step * (3 * own[SQUARES] + n * step**2))
        fourths += share * (
            own[FOURTHS] + step * (4 * own[CUBES] + step * (6 * own[SQUARES] + n * step**2))
        )
    return squares, cubes, fourths


@inlined_subkernel
def _third_factor(m: float) -> float:
    return m / ((m - 1) * (m - 2)) if m > 2 else 0.0


@inlined_subkernel
def _fourth_factor(m: float) -> float:
    """Return about ``1 / m``, and for a few members what gives one term its fourth moment."""
    return m**3 / (m - 1) ** 4


@inlined_subkernel
def tail_of(remainder: Remainder, z: float) -> tuple[float, float, float]:
    """Return the probability of `z` standard deviations or more, and two terms of its error.

    The first is that of the series, whose sign changes with z, so that neighbouring tables offset
    each other. The second is for the steps of a sum that has only a few terms, and for the bend.
    """
    _, skewness, fourths, bend = remainder
    base = 1 + 2 * skewness * z / 3
    if base <= 0:  # The distribution ends here.
        return 1.0 * (z < 0), 0.0, 0.0
    normal = 2 * z / (1 + math.sqrt(base)) + skewness / 6
    density = _NORMAL_PEAK * math.exp(-normal * normal / 2)
    series = (fourths / 24 + skewness**2 / 18) * z * (z * z - 3)
    others = _PER_STEP * fourths**2 + _PER_BEND * bend * (1 + z * z)
    return math.erfc(normal / math.sqrt(2)) / 2, density * series, density * others


@inlined_subkernel
def error_of_large_terms(remainder: Remainder, z: float) -> float:
    """Return how far the tail may be off because the sum has rare, large terms.

    No series sees those. Their size is about the root of the fourth moment. Up to that size the
    error follows Cantelli's inequality, and beyond it each further term is less likely.
    """
    n_terms = abs(z) / math.sqrt(remainder.fourths)
    if not n_terms < _MOST_TERMS:
        return 0.0
    weight = min(remainder.fourths / _FAR_FROM_NORMAL, 1.0) ** 2 / 2
    return weight / (1 + z * z) * math.exp(-_DECAY_PER_TERM * max(n_terms - 1, 0.0))
