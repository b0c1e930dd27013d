"""What the covariates take off the boundary's radius.

Their sums Y are no functions of the table. Among thousands of samples ``|Y|²`` is small, though,
and hardly varies. So its mean under the tilt stands in for it, and its variance gives an error.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._utils._jit import bare_kernel, subkernel
from ...._utils._typing import Floats, Ints
from ....models._span import Span
from ._margins import END, MEAN, SIZE, SQUARES, Margin, Margins, class_with, margin_of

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
    def _zeros(cls, rows: Margins, n_covariates: int) -> "Covariates":
        shape = len(rows.bounds), rows.classes.shape[2]
        means, covariances = np.zeros((2, *shape, n_covariates))
        return cls(means, covariances, np.zeros(shape))

    @classmethod
    def of(cls, span: Span, weights: Floats, rows: Margins) -> "Covariates":
        """Take the target's weights, and their classes in ascending order."""
        if not span.n_dimensions:
            return cls._zeros(rows, 0)
        basis = span.sparse_rows
        found = cls._zeros(rows, basis.shape[1])
        samples = span.strata, span.leverages, (basis.data, basis.indices, basis.indptr)
        _add_samples(*samples, np.require(weights, requirements=["C", "W"]), rows, found)
        per_row = 1 / np.maximum(rows.classes[:, SIZE], 1)
        means, covariances = (each * per_row[:, :, None] for each in found[:2])
        return cls(means, covariances, found.leverages * per_row)

    def merged(self, fine: Margins, rows: Margins) -> "Covariates":
        """Return the covariates within `rows`, which were merged from these `fine` classes."""
        found = self._zeros(rows, self.means.shape[2])
        if self.means.size:
            _add_classes(self, fine, rows, found)
        return found


@bare_kernel
def _add_samples(
    strata: Ints,
    leverages: Floats,
    basis: tuple[Floats, Ints, Ints],
    weights: Floats,
    rows: Margins,
    sums: Covariates,
) -> None:
    stored, columns, starts = basis
    for row in range(len(weights)):
        classes, bounds = margin_of(rows, row)
        ends = classes[END]
        for sample, weight in enumerate(weights[row]):
            if weight != weight:
                continue
            own = bounds[strata[sample]]
            for a in range(np.uint64(own), np.uint64(bounds[strata[sample] + 1] - 1)):
                own += weight >= ends[a]
            means, covariances = sums.means[row, own], sums.covariances[row, own]
            step = weight - classes[MEAN, own]
            for place in range(np.uint64(starts[sample]), np.uint64(starts[sample + 1])):
                column, x = np.uint64(columns[place]), stored[place]
                means[column] += x
                covariances[column] += step * x
            sums.leverages[row, own] += leverages[sample]


@bare_kernel
def _add_classes(parts: Covariates, fine: Margins, rows: Margins, found: Covariates) -> None:
    for row, bounds in enumerate(fine.bounds):
        merged = margin_of(rows, row)
        for stratum in range(bounds.size - 1):
            for part in range(bounds[stratum], bounds[stratum + 1]):
                of_part = fine.classes[row, :, part]
                own = class_with(of_part[END], merged, stratum)
                share = of_part[SIZE] / merged.classes[SIZE, own]
                step = of_part[MEAN] - merged.classes[MEAN, own]
                for column, mean in enumerate(parts.means[row, part]):
                    covariance = parts.covariances[row, part, column] + step * mean
                    found.means[row, own, column] += share * mean
                    found.covariances[row, own, column] += share * covariance
                found.leverages[row, own] += share * parts.leverages[row, part]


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
