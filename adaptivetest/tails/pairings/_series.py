"""Edgeworth's series about the t distribution, for the many features that are plainly null.

It takes one pass over a feature, and no tilt. Within a stratum of n samples, let W_k and V_k be the
sums of the k-th powers of the weights and of the values. The sum's cumulants then add up from

    W_2 V_2 / (n - 1),    W_3 V_3 / n,    (W_4 - 3 W_2² / n) (V_4 - 3 V_2² / n) / n,

of which the last two are what normal data would not have. In standard units they are κ_3 and κ_4.
With He for Hermite's polynomials, the upper tail is that of normal data plus

    φ(z) (κ_3 He_2(z) / 6 + κ_4 He_3(z) / 24 + κ_3² He_5(z) / 72).
"""

import numpy as np
from scipy.special import ndtri, stdtr

from ..._utils._jit import kernel_in_any_order
from ..._utils._typing import Floats, Ints
from ...counting._abilities import Outlines
from ...inputs._design import Design
from ._error import LEAST_ERROR, PER_STRATUM, lattice_errors, lever_errors
from ._grain import spacings_of
from ._levers import Levers

_FARTHEST, _NEAREST = 3.5, 1.5
"""In standard deviations: the series is not used beyond the one, and its error does not fall
within the other, where Hermite's polynomials are no smaller."""
_SIZE, _SQUARES, _CUBES, _FOURTHS, _LARGEST = range(5)
_PER_NEXT_TERM, _PER_COVARIATE = 0.5, 0.25
_LARGEST_EXPONENT = 100


def by_series(outlines: Outlines, design: Design) -> tuple[Floats, Floats]:
    """Return the logarithm of each p-value, and its relative error."""
    (values, weights, _, lower, upper, _), df_total, covariates = outlines
    of_values, of_weights = _powers(values, design), _powers(weights[:, 0], design)
    sizes, n = np.maximum(of_values[_SIZE], 2), of_values[_SIZE].sum(axis=1)
    df = n - np.count_nonzero(of_values[_SIZE], axis=1)
    sds = np.sqrt(np.sum(of_weights[_SQUARES] * of_values[_SQUARES] / (sizes - 1), axis=1))
    excesses = [
        side[_FOURTHS] - 3 * side[_SQUARES] ** 2 / sizes for side in (of_weights, of_values)
    ]
    skews = np.sum(of_weights[_CUBES] * of_values[_CUBES] / sizes, axis=1) / sds**3
    kurtoses = np.sum(excesses[0] * excesses[1] / sizes, axis=1) / sds**4

    pvalues, levels = np.zeros(len(values)), np.fmin(upper, -lower)
    with np.errstate(all="ignore"):
        r = levels / (sds * np.sqrt(df))
        normal = stdtr(df_total - 1, -r * np.sqrt((df_total - 1) / (1 - r**2)))
        z = -ndtri(normal)
        for sign, limits in (1, upper), (-1, lower):
            pvalues += np.where(np.isinf(limits), 0, normal + _terms(z, sign * skews, kurtoses))

        # The next terms are at most the fourth moments', times the largest pair's further powers.
        reach = np.maximum(np.abs(z), _NEAREST)
        thetas, largest = (
            reach / sds,
            of_weights[_LARGEST].max(axis=1) * of_values[_LARGEST].max(axis=1),
        )
        fourths = (
            np.sum(of_weights[_FOURTHS] * of_values[_FOURTHS] / sizes, axis=1) * thetas**4 / 24
        )
        growth = np.expm1(np.minimum(thetas * largest / 2, _LARGEST_EXPONENT))
        errors = LEAST_ERROR + _PER_NEXT_TERM * (fourths * growth + (skews * reach**3 / 6) ** 2)
        errors += PER_STRATUM * (n - df - 1) / n + _PER_COVARIATE * (df - df_total) * reach**2 / n
        errors += lattice_errors(spacings_of(values, weights, design), np.abs(z) / sds, n)
        if covariates.size:
            leverages = np.einsum("sc,sc->s", covariates, covariates)
            effects = reach * sds * leverages.max() * of_values[_LARGEST].max(axis=1) ** 2 / 2
            chances = of_values[_FOURTHS].sum(axis=1) / of_values[_LARGEST].max(axis=1) ** 4 / n
            chances *= leverages @ leverages / leverages.max() ** 2
            errors += lever_errors(Levers(effects, chances), thetas)
        return np.log(pvalues), np.where(z <= _FARTHEST, errors, np.inf)


def _terms(z: Floats, skews: Floats, kurtoses: Floats) -> Floats:
    """Return what the cumulants add to the upper tail."""
    he_2, he_3, he_5 = z**2 - 1, z**3 - 3 * z, z**5 - 10 * z**3 + 15 * z
    series = skews * he_2 / 6 + kurtoses * he_3 / 24 + skews**2 * he_5 / 72
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * series


def _powers(rows: Floats, design: Design) -> Floats:
    """Return kinds × rows × strata: the sums that the constants above name. NaN is left out."""
    bounds = np.r_[0, np.bincount(design.strata).cumsum()]
    if design.n_strata > 1:
        rows = rows[:, np.argsort(design.strata, kind="stable")]
    found = np.empty((_LARGEST + 1, len(rows), design.n_strata))
    _add_powers(np.ascontiguousarray(rows), bounds, found)
    found[_LARGEST] = np.fmax.reduceat(np.abs(rows), bounds[:-1], axis=1)
    return np.nan_to_num(found)


@kernel_in_any_order
def _add_powers(rows: Floats, bounds: Ints, found: Floats) -> None:
    for row in range(len(rows)):
        for stratum in range(bounds.size - 1):
            points = rows[row, bounds[stratum] : bounds[stratum + 1]]
            size = squares = cubes = fourths = 0.0
            for i in range(points.size):
                is_there = points[i] == points[i]
                x = points[i] if is_there else 0.0
                size += is_there
                squares += x * x
                cubes += x * x * x
                fourths += x * x * x * x
            found[_SIZE, row, stratum], found[_SQUARES, row, stratum] = size, squares
            found[_CUBES, row, stratum], found[_FOURTHS, row, stratum] = cubes, fourths
