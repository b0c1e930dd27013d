"""What a table leaves open: which member of a class takes which of its places.

That adds a sum with a mean of 0 to the table's own. Within a class of m members, let V_k be the sum
of the k-th powers of the members about their mean, and W_k the same for the places. Then the sum
has the cumulants

    κ_2 = V_2 W_2 / (m - 1),    κ_3 = V_3 W_3 m / ((m - 1) (m - 2)),

and ``V_4 W_4 / m`` says how far it is from having many small terms. The classes of both margins
add up. The tail is that of a normal variable plus a multiple of its square, which has this
skewness to first order. The next term of Edgeworth's series gives its error.
"""

import math
from typing import NamedTuple

from ...._utils._jit import inlined_subkernel
from ...._utils._typing import Floats
from ._margins import CUBES, FOURTHS, MEAN, SIZE, SQUARES, Margin

_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


class Remainder(NamedTuple):
    """The sum within the classes. Its skewness and fourth moments are in standard units."""

    sd: float
    skewness: float
    fourths: float


@inlined_subkernel
def remainder_of(
    table: Floats, rows: Margin, values: Margin, sign: float, curvature: float
) -> Remainder:
    """Return that of the sum of ``w (sign v + curvature v²)`` over the pairs of w and v."""
    second, third, fourths = 0.0, 0.0, 0.0
    for stratum in range(rows.bounds.size - 1):
        own_rows = rows.classes[:, rows.bounds[stratum] : rows.bounds[stratum + 1]]
        first, end = values.bounds[stratum], values.bounds[stratum + 1]
        own_values, counts = values.classes[:, first:end], table[: own_rows.shape[1], first:end]
        for b in range(end - first):
            own = own_values[:, b]
            if own[SQUARES] > 0:
                m, slope = own[SIZE], sign + 2 * curvature * own[MEAN]
                squares = slope * (slope * own[SQUARES] + 2 * curvature * own[CUBES])
                squares += curvature**2 * (own[FOURTHS] - own[SQUARES] ** 2 / m)
                places = _powers(counts[:, b], own_rows[MEAN], m)
                second += squares * places[0] / (m - 1)
                third += slope**3 * own[CUBES] * places[1] * _third_factor(m)
                fourths += slope**4 * own[FOURTHS] * places[2] / m
        for a in range(own_rows.shape[1]):
            own = own_rows[:, a]
            if own[SQUARES] > 0:
                m, blur = own[SIZE], 0.0
                for b in range(end - first):
                    blur += counts[a, b] * own_values[SQUARES, b] / own_values[SIZE, b]
                places = _powers(counts[a], own_values[MEAN], m)
                second += own[SQUARES] * (places[0] + blur) / (m - 1)
                third += sign * own[CUBES] * places[1] * _third_factor(m)
                fourths += own[FOURTHS] * places[2] / m
    if not second > 0:
        return Remainder(0.0, 0.0, 0.0)
    sd = math.sqrt(second)
    return Remainder(sd, third / second / sd, fourths / second / second)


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
def _third_factor(m: float) -> float:
    return m / ((m - 1) * (m - 2)) if m > 2 else 0.0


@inlined_subkernel
def tail_of(remainder: Remainder, z: float) -> tuple[float, float, float]:
    """Return the probability of `z` standard deviations or more, and two terms of its error.

    The first is that of the series, whose sign changes with z, so that neighbouring tables offset
    each other. The second is for the steps of a sum that has only a few terms.
    """
    _, skewness, fourths = remainder
    base = 1 + 2 * skewness * z / 3
    if base <= 0:  # The distribution ends here.
        return 1.0 * (z < 0), 0.0, 0.0
    normal = 2 * z / (1 + math.sqrt(base)) + skewness / 6
    density = _NORMAL_PEAK * math.exp(-normal * normal / 2)
    series = (fourths / 24 + skewness**2 / 18) * z * (z * z - 3)
    return math.erfc(normal / math.sqrt(2)) / 2, density * series, density * fourths**2
