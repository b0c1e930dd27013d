"""Two measures of a tilted distribution that a few of the samples dominate.

That is so for sparse features, few events and long tails. `_tilting` has the symbols, and
``m_ij = r_i q_ij`` is the expected number of pairs of an item of class i with one of class j.

**Later peaks of the characteristic function.** The saddlepoint formula is the integral of that
function's central peak. A sum that comes in clumps, one for each number of large pairs, has later
peaks too. Take the pairs as Poisson counts, given the sizes of all classes. To first order,

    log |φ(t)| = max over the phases α and β of Σ_ij m_ij (cos(t K_ij - α_i - β_j) - 1).

With t and θ in standard units of the sum, the peaks change the tail by up to about

    ∫ |φ(t)| θ / |θ + i t| dt

of itself. The integral is over the t beyond the central peak.

**The variance within classes.** Binning replaces each point by the mean of its class. With S for a
class's sum of squares, that takes from the tilted sum the variance

    Σ_j S_j Var(item | j) + Σ_i S_i Var(class | i).

Under long tails the tilt pairs the widest classes with the largest partners, so this is many times
what it is in a plain shuffle.
"""

import math

import numpy as np

from ..._utils._jit import bare_kernel, subkernel
from ..._utils._typing import Bools, Floats
from ._classes import Classes
from ._moments import Planes
from ._region import dots
from ._tilting import Goal, Side, Tilt, find_tilt, side_of

CENTRAL_HAZARD = 0.8
"""The normal density over its tail, at 0. Further out, that is θ in standard deviations."""
_FIRST_FREQUENCY = 3.0
"""Where the central peak ends. What a normal distribution still has there is subtracted."""
_N_PERIODS, _LAST_FREQUENCIES = 2, (32.0, 400.0)
"""The scan covers so many peaks of a Poisson count with the sum's kurtosis, within these limits."""
_LARGEST_INTEGRAL = 3.0
"""Beyond this, the formula says nothing of the plane's tail, and the scan stops."""
_NEGLIGIBLE = 3.5
"""Where ``sqrt(-2 log |φ|)`` is over this, |φ| is under 0.002."""
_FEWEST_PAIRS = 1e-7
"""Fewer expected pairs are not worth a sine and a cosine."""
_HEAVY_TARGET, _HEAVY_VALUES, _HEAVY_SUM = 15.0, 60.0, 0.3
"""Kurtoses. Under these, the other error terms held against shuffles. Normal data have 3."""


def has_heavy_tails(rows: Classes, values: Classes, n_target: int) -> Bools:
    """Return, for each feature, whether a few pairs can have most of a sum's variance.

    That is so if the target's tails are heavy. With any other target, a few values must dominate.
    """
    of_target, of_values = _kurtoses(rows, n_target), _kurtoses(values, 1)
    of_sum = of_target * of_values / values.sizes.sum(axis=1)
    return (of_target > _HEAVY_TARGET) | ((of_values > _HEAVY_VALUES) & (of_sum > _HEAVY_SUM))


def _kurtoses(side: Classes, k: int) -> Floats:
    """Return Mardia's kurtosis of the first k coordinates, scaled to be 3 for normal points."""
    squared_lengths = np.sum(side.means[:, :k] ** 2, axis=1)
    fourth_moments = dots(squared_lengths**2, side.sizes)
    return 3 * side.sizes.sum(axis=1) * fourth_moments / (k * (k + 2))


def heavy_tail_measures(
    items: Classes, classes: Classes, planes: Planes, kurtoses: Floats, is_heavy: Bools
) -> tuple[Floats, Floats]:
    """Return the integral of the later peaks, and the first sum's variance within classes.

    Both are 0 unless `is_heavy`. The `kurtoses` are those of `Symptoms`, and NaN where no tilt was
    found. All four arrays have the shape (planes,).
    """
    later_peaks, variances = np.zeros((2, is_heavy.size))
    is_heavy = is_heavy & (kurtoses > 0)
    if is_heavy.any():
        planes = Planes._make(each[is_heavy] for each in planes)
        periods = 2 * np.pi / np.sqrt(kurtoses[is_heavy])
        last_frequencies = np.clip(_N_PERIODS * periods, *_LAST_FREQUENCIES)
        tilt = Tilt.for_sides(items, classes)
        terms, found = np.empty((2, *tilt.gains.shape)), np.zeros((2, periods.size))
        _measure(items, classes, planes, last_frequencies, tilt, terms, found)
        later_peaks[is_heavy], variances[is_heavy] = found
    return later_peaks, variances


@bare_kernel
def _measure(
    all_items: Classes,
    all_classes: Classes,
    planes: Planes,
    last_frequencies: Floats,
    tilt: Tilt,
    terms: Floats,
    found: Floats,
) -> None:
    for plane, feature in enumerate(planes.features):
        items, classes = side_of(all_items, feature), side_of(all_classes, feature)
        direction, start, goal = planes.directions[plane], planes.starts[plane], planes.goals[plane]
        _, variance = find_tilt(
            items, classes, direction, Goal(goal[0], goal[1], goal[2], goal[3]), start, tilt
        )
        sd, last = math.sqrt(variance), last_frequencies[plane]
        found[0, plane] = _later_peaks(items, classes, tilt, sd, last, terms)
        for stratum in range(items.bounds.size - 1):
            found[1, plane] += _variance_within(items, classes, stratum, tilt)


@subkernel
def _later_peaks(
    items: Side, classes: Side, tilt: Tilt, sd: float, last_frequency: float, terms: Floats
) -> float:
    """Return the integral, in steps of 1, which is the width of a peak.

    ``sqrt(-2 log |φ|)`` changes no faster than t does. So where it is large, steps are skipped.
    """
    theta, frequency, total = tilt.state[-1] * sd + CENTRAL_HAZARD, _FIRST_FREQUENCY, 0.0
    while frequency <= last_frequency and total < _LARGEST_INTEGRAL:
        log_modulus = 0.0
        for stratum in range(items.bounds.size - 1):
            log_modulus += _log_modulus(items, classes, stratum, tilt, frequency / sd, terms)
        excess = max(math.exp(log_modulus) - math.exp(-(frequency**2) / 2), 0.0)
        total += excess * theta / math.sqrt(theta**2 + frequency**2)
        room = math.sqrt(-2 * min(log_modulus, 0.0)) - _NEGLIGIBLE
        frequency += math.floor(room) if room > 1 else 1
    return total


@subkernel
def _log_modulus(
    items: Side, classes: Side, stratum: int, tilt: Tilt, frequency: float, terms: Floats
) -> float:
    """Return a stratum's part of log |φ|. `terms` is room for 2 × classes × items numbers.

    β starts as the phases of the largest class of items, which is exact on a lattice. Then α is
    maximised over, and then β.
    """
    first, end = items.bounds[stratum], items.bounds[stratum + 1]
    n_classes = classes.bounds[stratum + 1] - classes.bounds[stratum]
    largest = first
    for i in range(first, end):
        largest = i if items.sizes[i] > items.sizes[largest] else largest

    total, reals, imaginaries = 0.0, terms[0], terms[1]
    for i in range(first, end):
        real = imaginary = 0.0
        for j in range(n_classes):
            n_pairs = items.sizes[i] * tilt.chances[j, i]
            phase = frequency * (tilt.gains[j, i] - tilt.gains[j, largest])
            phase = phase if n_pairs > _FEWEST_PAIRS else 0.0
            reals[j, i], imaginaries[j, i] = n_pairs * math.cos(phase), n_pairs * math.sin(phase)
            real += reals[j, i]
            imaginary += imaginaries[j, i]
        length = math.sqrt(real**2 + imaginary**2)
        cosine, sine = (real / length, imaginary / length) if length > 0 else (1.0, 0.0)
        for j in range(n_classes):
            real, imaginary = reals[j, i], imaginaries[j, i]
            reals[j, i] = real * cosine + imaginary * sine
            imaginaries[j, i] = imaginary * cosine - real * sine
        total -= items.sizes[i]
    for j in range(n_classes):
        real = imaginary = 0.0
        for i in range(first, end):
            real += reals[j, i]
            imaginary += imaginaries[j, i]
        total += math.sqrt(real**2 + imaginary**2)
    return total


@subkernel
def _variance_within(items: Side, classes: Side, stratum: int, tilt: Tilt) -> float:
    """Return a stratum's part of the variance that binning takes from the first sum."""
    first, end = items.bounds[stratum], items.bounds[stratum + 1]
    low, high = classes.bounds[stratum], classes.bounds[stratum + 1]
    variance = 0.0
    for j in range(low, high):
        mean = square = 0.0
        for i in range(first, end):
            share = items.sizes[i] * tilt.chances[j - low, i] / classes.sizes[j]
            mean += share * items.means[0, i]
            square += share * items.means[0, i] ** 2
        variance += classes.squares[j] * (square - mean**2)
    for i in range(first, end):
        mean = square = 0.0
        for j in range(low, high):
            mean += tilt.chances[j - low, i] * classes.means[0, j]
            square += tilt.chances[j - low, i] * classes.means[0, j] ** 2
        variance += items.squares[i] * (square - mean**2)
    return variance
