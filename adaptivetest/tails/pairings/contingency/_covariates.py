"""What the covariates take off the boundary's radius.

Their sums Y are no functions of the table. Among thousands of samples ``|Y|²`` is small, though,
and hardly varies. So its mean under the tilt stands in for it, and its variance gives an error.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._utils._jit import bare_kernel, subkernel
from ...._utils._typing import Floats, Ints
from ._margins import END, MEAN, SIZE, SQUARES, Margin, Margins, margin_of

_EDGE = 2.5
"""About how far a class of rows reaches from its mean, in its standard deviations."""


class Covariates(NamedTuple):
    """The orthonormal covariates within each class of the design's rows."""

    means: Floats
    covariances: Floats
    """Both have the shape (margins, classes, covariates). The latter are with the target."""
    leverages: Floats
    """Shape (margins, classes): the mean of a row's sum of squares."""

    @classmethod
    def of(cls, basis: Floats, weights: Floats, strata: Ints, rows: Margins) -> "Covariates":
        """Take the samples × covariates basis, and the weights of which `rows` are the classes."""
        shape = len(weights), rows.classes.shape[2]
        found = cls(*np.zeros((2, *shape, basis.shape[1])), np.zeros(shape))
        if basis.size:
            basis, weights = (np.require(each, requirements="CW") for each in (basis, weights))
            _add_up(basis, weights, strata, rows, found)
        return found


@bare_kernel
def _add_up(basis: Floats, weights: Floats, strata: Ints, rows: Margins, found: Covariates) -> None:
    for row in range(len(weights)):
        classes, bounds = margin_of(rows, row)
        for sample, weight in enumerate(weights[row]):
            if weight != weight:
                continue
            own, least_end = bounds[strata[sample]], np.inf
            for a in range(bounds[strata[sample]], bounds[strata[sample] + 1]):
                if weight < classes[END, a] < least_end:
                    own, least_end = a, classes[END, a]
            share, step = 1 / classes[SIZE, own], weight - classes[MEAN, own]
            for column, x in enumerate(basis[sample]):
                found.means[row, own, column] += share * x
                found.covariances[row, own, column] += share * x * step
                found.leverages[row, own] += share * x * x


@subkernel
def squared_length(
    covariates: Covariates, rows: Margin, values: Margin, table: Floats, theta: float, sums: Floats
) -> tuple[float, float]:
    """Return the two parts of the mean of ``|Y|²``: that of Y's mean, and that of its variance.

    `covariates` are of one margin. `table` is the expected one, under the tilt `theta` along T.
    `sums` is room for Y.
    """
    if not sums.size:
        return 0.0, 0.0
    for column in range(sums.size):
        sums[column] = 0.0
    noise = 0.0
    for stratum in range(rows.bounds.size - 1):
        for a in range(rows.bounds[stratum], rows.bounds[stratum + 1]):
            counts, total, squares, fourths = table[a - rows.bounds[stratum]], 0.0, 0.0, 0.0
            for b in range(values.bounds[stratum], values.bounds[stratum + 1]):
                own = values.classes[:, b]
                square = own[MEAN] ** 2 + own[SQUARES] / own[SIZE]
                total, squares = total + counts[b] * own[MEAN], squares + counts[b] * square
                fourths += counts[b] * square**2
            size = rows.classes[SIZE, a]
            spread = squares - total**2 / size
            noise += covariates.leverages[a] * spread

            # The tilt also sorts the values within a class of rows, until they reach its edge.
            squared_shift = theta**2 * rows.classes[SQUARES, a] / size * fourths / squares
            sorting = theta * spread / math.sqrt(1 + squared_shift / _EDGE**2) if squares else 0.0
            for column in range(sums.size):
                sums[column] += covariates.means[a, column] * total
                sums[column] += covariates.covariances[a, column] * sorting
    length = 0.0
    for each in sums:
        length += each * each
    return length, noise
