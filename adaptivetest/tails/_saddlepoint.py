"""The tail of a sum of many samples, at a cost that does not grow with their number.

This is Skovgaard's (1987) saddlepoint formula on binned values. With the tilt of `_tilting`, its
`rate` the fall of G from no tilt, `weight` the variance of the count, and `spread` that of the sum
given the count,

    w = sqrt(2 rate),   u = theta sqrt(weight spread / weight without a tilt),
    P(S >= s) = P(Z >= w + log(u / w) / w),   for a normal Z.

The sum of a sparse feature comes in clumps, one for each number of non-zeros in the group. That
number is hypergeometric, and the formula is then applied within each clump.

Where the formula fails, the tail is anything from 0 to Chernoff's bound. That is worked out from
the bins' edges, so that it holds for the real values.
"""

import math
from typing import NamedTuple

import numpy as np

from .._utils._jit import kernel, subkernel
from .._utils._typing import Floats, Ints
from ._binning import (
    HIGHEST,
    LOWEST,
    MISFIT,
    N_ATOMS,
    N_BINS,
    SMOOTHING,
    SPACING,
    VALUE,
    WEIGHT,
    WIDEST_GAP,
    Bins,
)
from ._computed import Computed

_SMOOTH = 0.7
"""Clumps merge if their standard deviation is this share of their distance: the ripple is 6e-5."""
_ENOUGH_CHOSEN = 30
"""With fewer non-zeros expected in the group, their number is conditioned on in any case."""
_NEGLIGIBLE = 12.0
"""A chance whose logarithm is so far under the total's adds nothing."""
_NEAR_MEAN = 0.05
"""The formula is 0 / 0 at the mean. Within this many standard deviations, it goes on as a line."""
_SETTLED, _MOST_STEPS = 2e-3, 30
_SATURATED = 1e-6
"""With so little of its variance left, the tilted sum is at the largest that there is."""
_FAILED = 0.3
"""An expansion whose next terms are larger than this says nothing."""
_LEAST_ERROR = 2e-4


class _Question(NamedTuple):
    """Whether k of the samples of the first `n_atoms`, times the sign, sum to the target."""

    n_atoms: int
    k: float
    sign: float
    target: float


class _Tilt(NamedTuple):
    """Each sample x is taken with the chance ``logistic(slope (x - mean) + phi)``."""

    slope: float
    mean: float
    phi: float
    rate: float
    weight: float
    spread: float
    is_settled: bool


def saddlepoint_pvalues(bins: Bins, rows: Ints, k: int, lower: Floats, upper: Floats) -> Computed:
    """Return the chance that `k` values of these rows sum to outside their limits."""
    logs, log_errors = np.empty((2, 2, rows.size))
    _tails(bins, rows, k, np.array([upper, -lower]), logs, log_errors)
    with np.errstate(invalid="ignore", over="ignore"):
        totals = np.logaddexp(*logs)
        errors = np.sum(np.exp(log_errors - totals), axis=0)
    is_certain = lower >= upper
    totals[is_certain] = errors[is_certain] = 0
    return Computed.from_relative(totals, errors + _LEAST_ERROR)


def binned_tilts(bins: Bins, rows: Ints, k: int, sign: float, targets: Floats) -> Floats:
    """Return each row's theta over its phi, for the sum of `k` values times the sign."""
    tilts = np.empty((2, rows.size))
    _tilts(bins, rows, k, sign, targets, tilts)
    return tilts


@kernel
def _tilts(bins: Bins, rows: Ints, k: int, sign: float, targets: Floats, tilts: Floats) -> None:
    for place, row in enumerate(rows):
        n, mean, variance = _moments(bins.atoms[row], N_ATOMS)
        outward = _Question(N_ATOMS, 1.0 * k, sign, targets[place] - k * sign * mean)
        tilt = _solve(bins.atoms[row], outward, n, mean, variance)
        if not tilt.is_settled:
            tilt = _solve(bins.edges[row], outward, n, mean, variance)
        tilts[0, place], tilts[1, place] = tilt.slope * sign, tilt.phi - tilt.slope * mean


@kernel
def _tails(
    bins: Bins, rows: Ints, k: int, targets: Floats, logs: Floats, log_errors: Floats
) -> None:
    """Write the logarithms of the upper and the lower tail, and of their absolute errors."""
    for place, row in enumerate(rows):
        feature = Bins(bins.atoms[row], bins.edges[row], bins.details[row], bins.layout[row])
        for side in range(2):
            question = _Question(N_ATOMS, 1.0 * k, 1.0 - 2 * side, targets[side, place])
            if question.target == np.inf:
                found = -np.inf, -np.inf
            elif _is_clumped(feature, question):
                found = _by_clump(feature, question)
            else:
                found = _tail(feature, question)
            logs[side, place], log_errors[side, place] = found


@subkernel
def _moments(atoms: Floats, n_atoms: int) -> tuple[float, float, float]:
    """Return the weight, mean and variance of the first atoms."""
    n, total, square = 0.0, 0.0, 0.0
    for atom in range(n_atoms):
        n, total = n + atoms[WEIGHT, atom], total + atoms[WEIGHT, atom] * atoms[VALUE, atom]
    for atom in range(n_atoms):
        square += atoms[WEIGHT, atom] * (atoms[VALUE, atom] - total / n) ** 2
    return np.rint(n), total / n, square / n


@subkernel
def _is_clumped(feature: Bins, question: _Question) -> bool:
    """Return whether the clumps stand apart, either round the mean or at the target."""
    _, k, sign, target = question
    m, mean, variance = _moments(feature.atoms, N_ATOMS - 1)
    n = m + feature.atoms[WEIGHT, -1]
    has_one_sign = feature.layout[LOWEST] * feature.layout[HIGHEST] > 0
    if m == n or not has_one_sign:
        return False
    expected, at_target = k * m / n, target / (sign * mean)
    clump_variance = variance * min(expected * (1 - k / n), at_target * (1 - at_target / m))
    return clump_variance < (_SMOOTH * mean) ** 2 or min(expected, at_target) < _ENOUGH_CHOSEN


@subkernel
def _by_clump(feature: Bins, question: _Question) -> tuple[float, float]:
    """Add up the clumps, going out both ways from the one at the target."""
    _, k, sign, target = question
    m, mean, variance = _moments(feature.atoms, N_ATOMS - 1)
    n_zeros = feature.atoms[WEIGHT, -1]
    least, most = max(k - n_zeros, 0.0), min(k, m)
    start = min(max(np.rint(target / (sign * mean)), least), most)
    log_start = _log_ways(m, start) + _log_ways(n_zeros, k - start) - _log_ways(m + n_zeros, k)

    # Chances are in units of the first clump's, so that none underflows.
    total, error = 0.0, 0.0
    for way in range(2):
        j, chance, step = start, 1.0, 1 - 2 * way
        while least <= j <= most:
            share, doubt = 0.0, 0.0
            if step > 0 or j != start:
                clump = _Question(N_ATOMS - 1, j, sign, target)
                share, doubt = _share_of_clump(feature, clump, m, mean, variance)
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


@subkernel
def _share_of_clump(
    feature: Bins, clump: _Question, m: float, mean: float, variance: float
) -> tuple[float, float]:
    """Return the chance that j of the m non-zeros reach the target, and its absolute error."""
    _, j, sign, target = clump
    ends = sign * feature.layout[LOWEST], sign * feature.layout[HIGHEST]
    surplus = j * sign * mean - target
    if j * min(ends) >= target or j * max(ends) < target or j == m:
        return 1.0 * (surplus >= 0), 0.0
    # Bernstein's inequality: normal theory would be too sure of skewed values.
    longest_fall = sign * mean - min(ends)
    if surplus > 0 and surplus**2 > 2 * _NEGLIGIBLE * (j * variance + longest_fall * surplus / 3):
        return 1.0, 0.0
    log_share, log_doubt = _tail(feature, clump)
    return math.exp(log_share), math.exp(log_doubt)


@subkernel
def _log_ways(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@subkernel
def _tail(feature: Bins, question: _Question) -> tuple[float, float]:
    """Return the logarithms of the tail and of its absolute error."""
    n_atoms, k, sign, target = question
    n, mean, variance = _moments(feature.atoms, n_atoms)
    null_weight = k * (n - k) / n
    null_sd = math.sqrt(null_weight * variance)
    z = (target - k * sign * mean) / null_sd
    outward = _Question(n_atoms, k, sign if z > 0 else -sign, max(abs(z), _NEAR_MEAN) * null_sd)

    tilt = _solve(feature.atoms, outward, n, mean, variance)
    error = _error(feature, n_atoms, tilt) if tilt.is_settled and tilt.rate > 0 else np.inf
    if error < _FAILED:
        w = math.sqrt(2 * tilt.rate)
        u = abs(tilt.slope) * math.sqrt(tilt.weight * tilt.spread / null_weight)
        log_tail = _log_normal_tail(w + math.log(u / w) / w)
        if abs(z) < _NEAR_MEAN:
            log_tail = math.log(math.exp(log_tail) + (_NEAR_MEAN - abs(z)) / math.sqrt(2 * np.pi))
        log_error = log_tail + np.log(error)
    else:
        # The second term is the chance that untilted draws take k samples, or a little less.
        rate = _solve(feature.edges, outward, n, mean, variance).rate
        log_bound = math.log(2 * np.pi * null_weight + 2) / 2 - rate
        log_tail = log_error = (log_bound if log_bound < 0 else 0.0) - math.log(2)
    return (log_tail if z > 0 else np.log1p(-math.exp(log_tail))), log_error


@subkernel
def _solve(atoms: Floats, outward: _Question, n: float, mean: float, variance: float) -> _Tilt:
    """Find the tilt by Newton's method. The question's target is a distance from the mean.

    If it has not settled, its rate still gives a bound.
    """
    n_atoms, k, sign, distance = outward
    null_variance = k * (n - k) / n * variance
    tolerance = _SETTLED**2 * min(distance**2 / null_variance, 1)
    theta, phi = min(distance / null_variance, 1 / math.sqrt(variance)), math.log(k / (n - k))
    for n_steps in range(_MOST_STEPS + 1):
        count, total, weight, first, second = 0.0, 0.0, 0.0, 0.0, 0.0
        for atom in range(n_atoms):
            size = atoms[WEIGHT, atom]
            if size:
                x = sign * (atoms[VALUE, atom] - mean)
                q = 1 / (1 + math.exp(-theta * x - phi))
                count, total = count + size * q, total + size * q * x
                v = size * q * (1 - q)
                weight, first, second = weight + v, first + v * x, second + v * x * x
        centre = first / weight
        spread = second - first * centre
        theta_step = (distance - total + centre * (count - k)) / spread
        phi_step = (k - count) / weight - centre * theta_step
        fall = (theta_step**2 * spread + (k - count) ** 2 / weight) / 2
        is_saturated = not spread > _SATURATED * null_variance
        if fall < tolerance or n_steps == _MOST_STEPS or is_saturated:
            break
        damping = 1 / max(math.sqrt(fall / weight), 1)
        theta, phi = theta + damping * theta_step, phi + damping * phi_step

    rate = theta * distance + phi * k - k * math.log(k / n) - (n - k) * math.log1p(-k / n)
    for atom in range(n_atoms):
        size = atoms[WEIGHT, atom]
        if size:
            logit = theta * sign * (atoms[VALUE, atom] - mean) + phi
            rate -= size * (max(logit, 0.0) + math.log1p(math.exp(-abs(logit))))
    is_settled = fall < tolerance and not is_saturated
    if is_settled:
        theta, phi, rate = theta + theta_step, phi + phi_step, rate + fall
    return _Tilt(sign * theta, mean, phi, rate if theta > 0 else 0.0, weight, spread, is_settled)


@subkernel
def _error(feature: Bins, n_atoms: int, tilt: _Tilt) -> float:
    """Return the formula's relative error: its next terms, the binning, and ties at the target."""
    first, second, third, fourth = 0.0, 0.0, 0.0, 0.0
    smoothing, misfit = 0.0, 0.0
    for atom in range(n_atoms):
        size = feature.atoms[WEIGHT, atom]
        if size:
            x = feature.atoms[VALUE, atom] - tilt.mean
            odds = math.exp(-abs(tilt.slope * x + tilt.phi))
            v = size * odds / (1 + odds) ** 2
            first, second = first + v * x, second + v * x**2
            third, fourth = third + v * x**3, fourth + v * x**4
            if atom < 2 * N_BINS:
                smoothing += v * feature.details[SMOOTHING, atom // 2]
    for b in range(N_BINS):
        if feature.details[MISFIT, b]:
            # The fourth derivative of log(1 + e^x) is at most q (1 - q), anywhere in the bin.
            one = tilt.slope * (feature.edges[VALUE, 2 * b] - tilt.mean) + tilt.phi
            other = tilt.slope * (feature.edges[VALUE, 2 * b + 1] - tilt.mean) + tilt.phi
            odds = math.exp(-min(abs(one), abs(other))) if one * other > 0 else 1.0
            misfit += feature.details[MISFIT, b] * odds / (1 + odds) ** 2

    theta, spread, centre = abs(tilt.slope), tilt.spread, first / tilt.weight
    fourth += centre * (-4 * third + centre * (6 * second - 3 * centre * first))
    third += centre * (-3 * second + 2 * centre * first)
    next_terms = (abs(fourth) / spread**2 + third**2 / spread**3) / 8
    binning = misfit * theta**2 * (theta**2 / 24 + 1 / spread / 4)
    # Sums come in clumps a gap apart, unless the blur or a value from within the gap smooths them.
    step = feature.layout[SPACING] + math.exp(-smoothing) * feature.layout[WIDEST_GAP]
    ties = step * (theta + 1 / math.sqrt(spread)) / 2
    return next_terms + binning + ties


@subkernel
def _log_normal_tail(z: float) -> float:
    if z < 30:
        return math.log(math.erfc(z / math.sqrt(2)) / 2)
    return -z * z / 2 - math.log(z * math.sqrt(2 * np.pi)) - 1 / (z * z)
