"""A test in terms of a table: its two sums, and the boundary beyond which they are extreme.

A pairing of the rows' weights w with the values v has the sums

    T = Σ w v,    Q = square_factor Σ w v²,

and is extreme if ``sign T >= level sqrt(1 - Q)``. The right side is the *radius*. Only Welch's t
has a Q. Covariates lower the level.
"""

import math
from typing import NamedTuple

from ...._utils._jit import inlined_subkernel
from ...._utils._typing import Floats
from ._covariates import Covariates
from ._margins import MEAN, SIZE, SQUARES, Margin

LEAST_LEFT = 1e-12
"""The least that ``1 - Q`` is taken to be."""


class Test(NamedTuple):
    """One feature and its design."""

    rows: Margin
    values: Margin
    covariates: Covariates
    """Those of `rows` alone."""
    square_factor: float
    factors: Floats
    """Shape (2, classes of values): what each multiplies a weight by, in T and in Q."""


@inlined_subkernel
def set_factors(test: Test) -> None:
    """Fill in the `factors`."""
    for b in range(test.values.bounds[-1]):
        own = test.values.classes[:, b]
        test.factors[0, b] = own[MEAN]
        test.factors[1, b] = test.square_factor * (own[MEAN] ** 2 + own[SQUARES] / own[SIZE])


@inlined_subkernel
def sums_of(table: Floats, test: Test) -> tuple[float, float]:
    """Return a table's T and Q. Row a of a stratum's table is row a of `table`."""
    rows, values, t, q = test.rows.bounds, test.values.bounds, 0.0, 0.0
    for stratum in range(rows.size - 1):
        for a in range(rows[stratum], rows[stratum + 1]):
            counts, weight = table[a - rows[stratum]], test.rows.classes[MEAN, a]
            for b in range(values[stratum], values[stratum + 1]):
                t += counts[b] * weight * test.factors[0, b]
                q += counts[b] * weight * test.factors[1, b]
    return t, q


@inlined_subkernel
def range_of_q(test: Test) -> tuple[float, float]:
    """Return bounds on Q: those where all squares meet a stratum's least or largest weight."""
    rows, values, least, most = test.rows, test.values, 0.0, 0.0
    for stratum in range(rows.bounds.size - 1):
        squares, low, high = 0.0, 0.0, 0.0
        for b in range(values.bounds[stratum], values.bounds[stratum + 1]):
            squares += values.classes[SIZE, b] * test.factors[1, b]
        for weight in rows.classes[MEAN, rows.bounds[stratum] : rows.bounds[stratum + 1]]:
            low, high = min(low, weight * squares), max(high, weight * squares)
        least, most = least + low, most + high
    return least, most


@inlined_subkernel
def root_of_rest(q: float) -> float:
    """Return ``sqrt(1 - Q)``."""
    return math.sqrt(max(1 - q, LEAST_LEFT))
