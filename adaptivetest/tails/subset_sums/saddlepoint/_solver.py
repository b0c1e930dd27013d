"""The tilt of `_tilting`, for the atoms of binned values in one stratum."""

import math
from typing import NamedTuple

import numpy as np

from ...._utils._elementary import exp_below_zero, softplus
from ...._utils._jit import kernel, subkernel, subkernel_in_any_order
from ...._utils._typing import Floats, Ints
from ._binning import N_ATOMS, VALUE, WEIGHT, Bins

_SETTLED, _MOST_STEPS = 2e-3, 30
_SATURATED = 1e-6
"""With so little of its variance left, the tilted sum is at the largest that there is."""


class Goal(NamedTuple):
    """Whether k of the samples of the first `n_atoms`, times the sign, sum to the target."""

    n_atoms: int
    k: float
    sign: float
    target: float


class Tilt(NamedTuple):
    """Each sample x is taken with the chance ``logistic(slope (x - mean) + phi)``."""

    slope: float
    mean: float
    phi: float
    rate: float
    """How far G has fallen from no tilt."""
    weight: float
    """The variance of the count."""
    spread: float
    """The variance of the sum, given the count."""
    is_settled: bool


def binned_tilts(bins: Bins, rows: Ints, k: int, sign: float, targets: Floats) -> Floats:
    """Return the thetas and the phis of these rows, for the sum of `k` values times the sign."""
    tilts = np.empty((2, rows.size))
    _tilts(bins, rows, k, sign, targets, tilts)
    return tilts


@kernel
def _tilts(bins: Bins, rows: Ints, k: int, sign: float, targets: Floats, tilts: Floats) -> None:
    for place, row in enumerate(rows):
        n, mean, variance = atom_moments(bins.atoms[row], N_ATOMS)
        outward = Goal(N_ATOMS, 1.0 * k, sign, targets[place] - k * sign * mean)
        tilt = solve(bins.atoms[row], outward, n, mean, variance)
        if not tilt.is_settled:
            tilt = solve(bins.edges[row], outward, n, mean, variance)
        tilts[0, place], tilts[1, place] = tilt.slope * sign, tilt.phi - tilt.slope * mean


@subkernel_in_any_order
def atom_moments(atoms: Floats, n_atoms: int) -> tuple[float, float, float]:
    """Return the weight, mean and variance of the first atoms."""
    n, total, square = 0.0, 0.0, 0.0
    for atom in range(n_atoms):
        n, total = n + atoms[WEIGHT, atom], total + atoms[WEIGHT, atom] * atoms[VALUE, atom]
    mean = total / n
    for atom in range(n_atoms):
        distance = atoms[VALUE, atom] - mean
        square += atoms[WEIGHT, atom] * distance * distance
    return np.rint(n), mean, square / n


@subkernel
def solve(atoms: Floats, outward: Goal, n: float, mean: float, variance: float) -> Tilt:
    """Find the tilt by Newton's method. The goal's `target` is a distance from the mean.

    If it has not settled, its rate still gives a bound.
    """
    n_atoms, k, sign, distance = outward
    null_variance = k * (n - k) / n * variance
    tolerance = _SETTLED**2 * min(distance**2 / null_variance, 1)
    theta, phi = min(distance / null_variance, 1 / math.sqrt(variance)), math.log(k / (n - k))
    for n_steps in range(_MOST_STEPS + 1):
        count, total, weight, first, second = _tilted_sums(atoms, outward, mean, theta, phi)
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
    rate -= _sum_of_logs(atoms, n_atoms, mean, sign * theta, phi)
    is_settled = fall < tolerance and not is_saturated
    if is_settled:
        theta, phi, rate = theta + theta_step, phi + phi_step, rate + fall
    return Tilt(sign * theta, mean, phi, rate if theta > 0 else 0.0, weight, spread, is_settled)


@subkernel_in_any_order
def _tilted_sums(
    atoms: Floats, goal: Goal, mean: float, theta: float, phi: float
) -> tuple[float, float, float, float, float]:
    """Return the sums of 1 and x with the weights q, and of 1, x and x² with ``q (1 - q)``."""
    count, total, weight, first, second = 0.0, 0.0, 0.0, 0.0, 0.0
    for atom in range(goal.n_atoms):
        x = goal.sign * (atoms[VALUE, atom] - mean)
        logit = theta * x + phi
        odds = exp_below_zero(-abs(logit))
        larger = 1 / (1 + odds)
        taken = atoms[WEIGHT, atom] * larger * (1.0 if logit > 0 else odds)
        v = atoms[WEIGHT, atom] * odds * larger * larger
        count, total = count + taken, total + taken * x
        weight, first, second = weight + v, first + v * x, second + v * x * x
    return count, total, weight, first, second


@subkernel_in_any_order
def _sum_of_logs(atoms: Floats, n_atoms: int, mean: float, slope: float, phi: float) -> float:
    total = 0.0
    for atom in range(n_atoms):
        total += atoms[WEIGHT, atom] * softplus(slope * (atoms[VALUE, atom] - mean) + phi)
    return total
