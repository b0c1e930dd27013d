"""The sum over all counts of a table's last free cell, with the other cells as they were drawn.

That cell moves T more than any other does. Adding it up, and not drawing it, takes most of the
variance out of the estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._utils._jit import inlined_subkernel
from ...._utils._typing import Floats
from ._hypergeometric import Cell, central_ratio, mean_and_variance, support
from ._margins import MEAN
from ._planes import LEVEL, LEVEL_FOURTH, LEVEL_SECOND, SIGN, THETA, share_of_plane
from ._test import Test, root_of_rest, sums_of
from ._within import Remainder, error_of_large_terms, remainder_of, tail_of, with_term

_SURE = 4.5
"""So many standard deviations of the sum within the classes do not take a table across the
boundary, beyond the θ of them by which the tilt moves that sum."""
_NEGLIGIBLE = 1e-4
"""The sum ends, in each direction, with a term that is under this share of it."""
_ROUNDING = 1e-11
"""A T that lacks this share of the radius ties with it."""


class Terms(NamedTuple):
    """Tables' weights times the probability that each is extreme, and times that one's errors."""

    value: float
    series_error: float
    other_errors: float


class _Line(NamedTuple):
    """The sums as functions of the cell's count x, such as ``t + x t_step``, and the boundary."""

    t: float
    t_step: float
    q: float
    q_step: float
    sign: float
    level: float
    level_second: float
    level_fourth: float


class _Remainders(NamedTuple):
    """The sum within the classes, whose variance is taken to be linear in the count."""

    inner: Remainder
    outer: Remainder
    """These give its shape on each side of the boundary."""
    x: float
    """The count that `outer` is of."""
    growth: float


@inlined_subkernel
def add_up(
    test: Test,
    table: Floats,
    last: int,
    planes: tuple[Floats, int],
    log_factor: float,
    log_factorials: Floats,
) -> Terms:
    """Return the terms that one of the `planes` counts. The cell is in the stratum `last`.

    A table's weight is ``exp(log_factor)`` over the product of its cells' factorials.
    """
    (fields, place), end_of_rows = planes, test.rows.bounds[last + 1]
    a, b = end_of_rows - test.rows.bounds[last] - 2, test.values.bounds[last + 1] - 2
    corner = table[a : a + 2, b : b + 2]
    sizes = corner[0, 0] + corner[1, 0], corner[0, 1] + corner[1, 1]
    cell = Cell(sizes[0], sizes[1], corner[0, 0] + corner[0, 1], 1.0)

    (t, q), weights = sums_of(table, test), test.rows.classes[MEAN]
    row_step = weights[end_of_rows - 2] - weights[end_of_rows - 1]
    t_step = row_step * (test.factors[0, b] - test.factors[0, b + 1])
    q_step = row_step * (test.factors[1, b] - test.factors[1, b + 1])
    sign, level, x = fields[place, SIGN], fields[place, LEVEL], corner[0, 0]
    level -= _ROUNDING * abs(level)
    second, fourth = fields[place, LEVEL_SECOND], fields[place, LEVEL_FOURTH]
    line = _Line(t - x * t_step, t_step, q - x * q_step, q_step, sign, level, second, fourth)

    # The remainder is worked out on the boundary, and as far inside it as the tilt makes typical.
    start, nearest, inwards = _landmarks(line, cell)
    outer, theta = _remainder_at(test, table, corner, line, nearest), fields[place, THETA]
    step = abs(_excess(line, nearest + inwards) - _excess(line, nearest))
    least, most = support(cell)
    typical = min(
        max(nearest + inwards * max(np.rint(theta * outer.sd**2 / step), 1.0), least), most
    )
    inner = _remainder_at(test, table, corner, line, typical)
    growth = (inner.sd**2 - outer.sd**2) / (typical - nearest) if typical != nearest else 0.0
    # A sum of smooth terms needs only one term in each of their standard deviations.
    width = 1 / math.sqrt(1 / mean_and_variance(cell)[1] + (step / min(inner.sd, outer.sd)) ** 2)
    stride = int(width) if width > 1 else 1
    remainders = _Remainders(inner, outer, nearest, growth)

    _set_count(corner, start)
    weight = math.exp(log_factor - _log_cells(test, table, log_factorials))
    weight *= share_of_plane(fields, place, line.t + start * t_step, line.q + start * q_step)
    return _walk(line, cell, (start, weight * stride, stride), remainders, theta)


@inlined_subkernel
def _excess(line: _Line, x: float) -> float:
    """Return how far T is beyond the boundary. That is convex in x."""
    return line.sign * (line.t + x * line.t_step) - line.level * root_of_rest(
        line.q + x * line.q_step
    )


@inlined_subkernel
def _landmarks(line: _Line, cell: Cell) -> tuple[float, float, float]:
    """Return the likeliest extreme count, the one nearest to the boundary, and the way across it.

    Where the boundary is not crossed, the end that is nearest to it stands in.
    """
    least, most = support(cell)
    mode = np.floor((cell.k + 1) * (cell.n_own + 1) / (cell.n_own + cell.n_others + 2))
    lower_end, higher_end = (
        (least, most) if _excess(line, least) < _excess(line, most) else (most, least)
    )
    is_extreme, downhill = _excess(line, mode) >= 0, 1.0 if lower_end > higher_end else -1.0
    inside, outside = (lower_end, mode) if is_extreme else (mode, higher_end)
    if _excess(line, inside) >= 0:
        return mode, inside, downhill
    if _excess(line, outside) < 0:
        return outside, outside, downhill
    while abs(outside - inside) > 1:
        middle = np.floor((inside + outside) / 2)
        inside, outside = (middle, outside) if _excess(line, middle) < 0 else (inside, middle)
    return mode if is_extreme else outside, outside, downhill


@inlined_subkernel
def _set_count(corner: Floats, x: float) -> None:
    """Give the first cell of a 2×2 table this count, and keep its margins."""
    change = x - corner[0, 0]
    corner[0, 0], corner[1, 1] = x, corner[1, 1] + change
    corner[1, 0], corner[0, 1] = corner[1, 0] - change, corner[0, 1] - change


@inlined_subkernel
def _remainder_at(test: Test, table: Floats, corner: Floats, line: _Line, x: float) -> Remainder:
    _set_count(corner, x)
    within = remainder_of(table, test, line.sign, line.level, line.q + x * line.q_step)
    return with_term(within, line.level_second, line.level_fourth)


@inlined_subkernel
def _log_cells(test: Test, table: Floats, log_factorials: Floats) -> float:
    """Return the logarithm of the product of the cells' factorials."""
    rows, values, total = test.rows.bounds, test.values.bounds, 0.0
    for stratum in range(rows.size - 1):
        for a in range(rows[stratum + 1] - rows[stratum]):
            for count in table[a, values[stratum] : values[stratum + 1]]:
                total += log_factorials[np.uint64(count)]
    return total


@inlined_subkernel
def _walk(
    line: _Line, cell: Cell, first: tuple[float, float, int], remainders: _Remainders, theta: float
) -> Terms:
    """Add up the terms upwards from a count, and then those under it.

    `first` has that count, its weight, and the distance from one term to the next.
    """
    (least, most), value, series_error, other_errors = support(cell), 0.0, 0.0, 0.0
    for is_upwards in True, False:
        x, weight, stride = first
        if not is_upwards:
            x, weight = _moved(cell, x, weight, -stride)
        while least <= x <= most:
            tail, of_series, of_others = _probability(_excess(line, x), x, remainders, theta)
            value += weight * tail
            series_error += weight * of_series
            other_errors += weight * of_others
            if not weight * (tail + of_others) > _NEGLIGIBLE * value:
                break
            x, weight = _moved(cell, x, weight, stride if is_upwards else -stride)
    return Terms(value, series_error, other_errors)


@inlined_subkernel
def _moved(cell: Cell, x: float, weight: float, n_steps: int) -> tuple[float, float]:
    """Return the count and its weight, so many steps further."""
    for _ in range(n_steps):
        x, weight = x + 1, weight * central_ratio(cell, x)
    for _ in range(-n_steps):
        x, weight = x - 1, weight / central_ratio(cell, x - 1)
    return x, weight


@inlined_subkernel
def _probability(
    excess: float, x: float, remainders: _Remainders, theta: float
) -> tuple[float, float, float]:
    """Return the probability that a table is extreme, with errors as in `tail_of`."""
    sd = math.sqrt(max(remainders.outer.sd**2 + remainders.growth * (x - remainders.x), 0.0))
    shape = remainders.outer if excess >= 0 or x == remainders.x else remainders.inner
    z = -excess / sd
    of_large_terms = error_of_large_terms(shape, z)
    if not -_SURE < z <= _SURE + theta * sd:
        return 1.0 * (excess >= 0), 0.0, of_large_terms
    tail, of_series, of_others = tail_of(shape, z)
    return tail, of_series, max(of_others, of_large_terms)
