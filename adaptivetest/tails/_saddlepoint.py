"""The tail of a sum of many samples, at a cost that does not grow with their number.

This is Skovgaard's saddlepoint formula on binned values. The sum of a sparse feature comes in
clumps, one for each number of non-zeros in the group. That number is hypergeometric, and the
formula is then applied within each clump.
"""

import math

import numpy as np

from .._utils._jit import kernel
from .._utils._typing import Floats, Ints
from ._binning import N_BINS, Bins
from ._computed import SMALLEST_PVALUE, Computed

_SMOOTH = 0.7
"""Clumps merge if their standard deviation is this share of their distance: the ripple is 6e-5."""
_ENOUGH_CHOSEN = 30
"""With fewer non-zeros expected in the group, their number is conditioned on in any case."""
_NEGLIGIBLE = 12.0
"""A clump whose log chance is so far under the total adds nothing."""
_CERTAIN = 8.0
"""A clump so many standard deviations over the target reaches it."""
_NEAR_MEAN = 0.05
"""The formula is 0 / 0 at the mean. Within this many standard deviations, it goes on as a line."""
_SETTLED, _MOST_STEPS = 2e-3, 30
_SATURATED = 1e-6
"""With so little of its variance left, the tilted sum is at the largest that there is."""
_FAILED = 0.3
"""An expansion whose next terms are larger than this says nothing."""
_LEAST_ERROR = 2e-4
_LARGEST_ERROR = 0.25
_LOG_SMALLEST = math.log(SMALLEST_PVALUE)


def saddlepoint_pvalues(bins: Bins, rows: Ints, k: int, lower: Floats, upper: Floats) -> Computed:
    """Return the chance that `k` values of these rows sum to outside their limits."""
    logs, errors = np.empty((2, 2, rows.size))
    _tails(*bins, rows, k, np.array([upper, -lower]), logs, errors)
    with np.errstate(invalid="ignore"):
        total = np.logaddexp(*logs)
        error = np.sum(np.exp(errors - total), axis=0) + _LEAST_ERROR
    is_sure = (error <= _LARGEST_ERROR) | (np.logaddexp(total, errors.max(axis=0)) < _LOG_SMALLEST)
    total = np.where(lower >= upper, 0, np.where(is_sure & (total > -np.inf), total, np.nan))
    return Computed.from_logs(total, -np.log1p(-np.fmin(error, _LARGEST_ERROR)))


@kernel
def _tails(
    values: Floats,
    weights: Floats,
    blurs: Floats,
    lowest: Floats,
    highest: Floats,
    widest_gap: Floats,
    spacing: Floats,
    rows: Ints,
    k: int,
    targets: Floats,
    logs: Floats,
    errors: Floats,
) -> None:
    """Write the logarithms of the upper and the lower tail, and of their absolute errors."""
    n_atoms = values.shape[1] - 1
    for place, row in enumerate(rows):
        m, mean, variance = _moments(values[row], weights[row], n_atoms)
        n = m + weights[row, n_atoms]
        expected = k * m / n
        clump_sd = math.sqrt(variance * expected * (1 - k / n))
        is_clumped = clump_sd < _SMOOTH * abs(mean) or expected < _ENOUGH_CHOSEN
        is_clumped &= m < n and lowest[row] * highest[row] > 0
        grain = widest_gap[row], spacing[row], (highest[row] - lowest[row]) / N_BINS
        atoms = values[row], weights[row], blurs[row]
        for side in range(2):
            sign, target = 1.0 - 2 * side, targets[side, place]
            if target == np.inf:
                found = -np.inf, -np.inf
            elif is_clumped:
                found = _by_clump(*atoms, *grain, lowest[row], highest[row], k, sign, target)
            else:
                found = _tail(*atoms, *grain, n_atoms + 1, 1.0 * k, sign, target)
            logs[side, place], errors[side, place] = found


@kernel
def _moments(values: Floats, weights: Floats, n_atoms: int) -> tuple[float, float, float]:
    """Return the weight, mean and variance of the first atoms."""
    n, total, square = 0.0, 0.0, 0.0
    for atom in range(n_atoms):
        n, total = n + weights[atom], total + weights[atom] * values[atom]
    for atom in range(n_atoms):
        square += weights[atom] * (values[atom] - total / n) ** 2
    return np.rint(n), total / n, square / n


@kernel
def _by_clump(
    values: Floats,
    weights: Floats,
    blurs: Floats,
    widest_gap: float,
    spacing: float,
    width: float,
    lowest: float,
    highest: float,
    k: int,
    sign: float,
    target: float,
) -> tuple[float, float]:
    """Add up the clumps, going out both ways from the one at the target."""
    n_atoms = values.size - 1
    m, mean, variance = _moments(values, weights, n_atoms)
    n_zeros, n = weights[n_atoms], m + weights[n_atoms]
    least, most = max(k - n_zeros, 0.0), min(k, m)
    low, high = min(sign * lowest, sign * highest), max(sign * lowest, sign * highest)
    start = min(max(np.rint(target / (sign * mean)), least), most)
    log_start = _log_ways(m, start) + _log_ways(n_zeros, k - start) - _log_ways(n, 1.0 * k)

    # Chances are in units of the first clump's, so that none underflows.
    total, error = 0.0, 0.0
    for way in range(2):
        j, chance, step = start, 1.0, 1 - 2 * way
        while least <= j <= most:
            share, doubt = 0.0, 0.0
            surplus = j * sign * mean - target
            if way and j == start:
                pass
            elif j * low >= target or surplus > _CERTAIN * math.sqrt(variance * j):
                share = 1.0
            elif j == m:
                share = 1.0 * (surplus >= 0)
            elif j * high >= target:
                grain = widest_gap, spacing, width
                log_share, log_doubt = _tail(
                    values, weights, blurs, *grain, n_atoms, j, sign, target
                )
                share, doubt = math.exp(log_share), math.exp(log_doubt)
            total, error = total + chance * share, error + chance * doubt

            if step > 0:
                ratio = (m - j) * (k - j) / ((j + 1) * (n_zeros - k + j + 1))
            else:
                ratio = j * (n_zeros - k + j) / ((m - j + 1) * (k - j + 1))
            is_falling = step * sign * mean < 0 and j != start
            ahead = share + doubt if is_falling else 1.0
            is_spent = chance * ahead <= total * math.exp(-_NEGLIGIBLE)
            if is_spent and (ratio < 1 or is_falling):
                break
            j, chance = j + step, chance * ratio
    return log_start + np.log(total), log_start + np.log(error)


@kernel
def _log_ways(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel
def _tail(
    values: Floats,
    weights: Floats,
    blurs: Floats,
    widest_gap: float,
    spacing: float,
    width: float,
    n_atoms: int,
    k: float,
    sign: float,
    target: float,
) -> tuple[float, float]:
    """Return the logarithms of the chance that k samples reach the target, and of its error."""
    n, mean, variance = _moments(values, weights, n_atoms)
    null_weight = k * (n - k) / n
    null_sd = math.sqrt(null_weight * variance)
    z = (target - k * sign * mean) / null_sd
    turn = sign if z > 0 else -sign
    distance = max(abs(z), _NEAR_MEAN) * null_sd

    # Newton's method for the tilt, with chances logistic(theta x + phi) as in `_tilting`.
    theta, phi = min(distance / null_sd**2, 1 / math.sqrt(variance)), math.log(k / (n - k))
    for n_steps in range(_MOST_STEPS + 1):
        count, total, weight, first, second = 0.0, 0.0, 0.0, 0.0, 0.0
        third, fourth, blur = 0.0, 0.0, 0.0
        for atom in range(n_atoms):
            if weights[atom]:
                x = turn * (values[atom] - mean)
                q = 1 / (1 + math.exp(-theta * x - phi))
                count, total = count + weights[atom] * q, total + weights[atom] * q * x
                v = weights[atom] * q * (1 - q)
                weight, first, second = weight + v, first + v * x, second + v * x * x
                third, fourth, blur = third + v * x**3, fourth + v * x**4, blur + v * blurs[atom]
        centre = first / weight
        spread = second - first * centre
        theta_step = (distance - total + centre * (count - k)) / spread
        phi_step = (k - count) / weight - centre * theta_step
        fall = (theta_step**2 * spread + (k - count) ** 2 / weight) / 2
        is_settled = fall < (_SETTLED * min(distance / null_sd, 1)) ** 2
        if is_settled or n_steps == _MOST_STEPS or not spread > _SATURATED * null_sd**2:
            break
        damping = 1 / max(math.sqrt(fall / weight), 1)
        theta, phi = theta + damping * theta_step, phi + damping * phi_step

    rate = theta * distance + phi * k - k * math.log(k / n) - (n - k) * math.log1p(-k / n)
    for atom in range(n_atoms):
        if weights[atom]:
            logit = theta * turn * (values[atom] - mean) + phi
            rate -= weights[atom] * (max(logit, 0.0) + math.log1p(math.exp(-abs(logit))))

    # The next terms of the expansion, the bins' fourth moments, and ties at the target.
    fourth += centre * (-4 * third + centre * (6 * second - 3 * centre * first))
    third += centre * (-3 * second + 2 * centre * first)
    error = fourth / spread**2 / 8 + third**2 / spread**3 / 8 + blur * theta**4 * width**2 / 360
    ripple = math.exp(-2 * np.pi**2 * blur / widest_gap**2) if widest_gap else 0.0
    error += (spacing + ripple * widest_gap) * (theta + 1 / math.sqrt(spread)) / 2

    if is_settled and error < _FAILED and rate > 0:
        w = math.sqrt(2 * (rate + fall))
        u = (theta + theta_step) * math.sqrt(weight * spread / null_weight)
        log_tail = _log_normal_tail(w + math.log(u / w) / w)
        if abs(z) < _NEAR_MEAN:
            log_tail = math.log(math.exp(log_tail) + (_NEAR_MEAN - abs(z)) / math.sqrt(2 * np.pi))
        log_error = log_tail + np.log(error)
    else:  # Chernoff's bound, which holds for any tilt, is then all that is known.
        log_error = math.log(2 * np.pi * null_weight + 2) / 2 - rate
        log_error = log_error if log_error < 0 and theta > 0 else 0.0
        log_tail = log_error - math.log(2)
    return (log_tail if z > 0 else np.log1p(-math.exp(log_tail))), log_error


@kernel
def _log_normal_tail(z: float) -> float:
    if z < 30:
        return math.log(math.erfc(z / math.sqrt(2)) / 2)
    return -z * z / 2 - math.log(z * math.sqrt(2 * np.pi)) - 1 / (z * z)
