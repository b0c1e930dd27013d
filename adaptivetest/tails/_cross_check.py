"""A check of small saddlepoint p-values that rests on the real values, and on no approximation.

For any tilt, the identity in `_tilting` bounds a tail by ``exp(G) / (number of choices)`` times the
tilted chance of taking k samples. That chance is at most 0.4688 over the count's standard deviation
(Baillon, Cominetti and Vaisman, 2016). So the bins only suggest a tilt: were they wrong, the bound
would be loose, but still true.
"""

import math

import numpy as np

from .._utils._jit import bare_kernel
from .._utils._typing import Floats, Ints
from ..inputs._features import Features
from ._binning import HIGHEST, LOWEST, Bins
from ._saddlepoint import binned_tilts

LARGEST_GAP = 1000
"""A bound more than so many times a p-value does not confirm it. At z, it is about 3 z times."""

_MOST_CHANCE_PER_SD = 0.4688
_LARGE_LOGIT = 36.0
"""Over this, ``log(1 + exp(x))`` is x."""
_LARGE_PRODUCT = 1e280


def upper_bounds(
    features: Features, bins: Bins, rows: Ints, k: int, lower: Floats, upper: Floats
) -> Floats:
    """Return bounds on the chance that `k` values of these rows sum to outside their limits."""
    n, bounds = features.n_samples, np.zeros(rows.size)
    log_choices = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
    for sign, limits, end in (1.0, upper, HIGHEST), (-1.0, lower, LOWEST):
        is_in_reach = sign * limits <= k * np.maximum(sign * bins.layout[rows, end], 0)
        own, targets = rows[is_in_reach], sign * limits[is_in_reach]
        theta, phi = binned_tilts(bins, own, k, sign, targets)
        sums, variances = np.empty((2, own.size))
        _sum_logs(features.stored, features.indptr, n, own, sign * theta, phi, sums, variances)
        with np.errstate(all="ignore"):
            chances = np.minimum(_MOST_CHANCE_PER_SD / np.sqrt(variances), 1)
            found = chances * np.exp(sums - theta * targets - phi * k - log_choices)
        bounds[is_in_reach] += np.where(theta >= 0, np.fmin(found, 1), 1)
    return bounds


@bare_kernel
def _sum_logs(
    stored: Floats,
    indptr: Ints,
    n_samples: int,
    rows: Ints,
    slopes: Floats,
    phi: Floats,
    sums: Floats,
    variances: Floats,
) -> None:
    """Write each row's sum of ``log(1 + exp(slope x + phi))``, and the variance of its count."""
    for place, row in enumerate(rows):
        n_unstored = n_samples - (indptr[row + 1] - indptr[row])
        odds = math.exp(-abs(phi[place]))
        total = n_unstored * (max(phi[place], 0.0) + math.log1p(odds))
        variance = n_unstored * odds / (1 + odds) ** 2
        product = 1.0  # One logarithm serves many values.
        for x in stored[indptr[row] : indptr[row + 1]]:
            logit = slopes[place] * x + phi[place]
            if logit > _LARGE_LOGIT:
                total += logit
                continue
            odds = math.exp(logit)
            product, variance = product * (1 + odds), variance + odds / (1 + odds) ** 2
            if product > _LARGE_PRODUCT:
                total, product = total + math.log(product), 1.0
        sums[place], variances[place] = total + math.log(product), variance
