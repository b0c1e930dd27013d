"""The relative error of the saddlepoint formula on binned values. It has three parts.

The expansion's next terms are about ``(|k4| + k3 ** 2) / 8``. For the standardised cumulants k3 and
k4 of the tilted sum, the `third` and `fourth` moments of the values stand in, with the weights
``q (1 - q)``. The bins add what their atoms miss of the fourth moment. Sums that tie at the target
add ``step (theta + 1 / sd) / 2``, for the `step` between neighbouring sums.
"""

import math

from ...._utils._elementary import exp_below_zero
from ...._utils._jit import subkernel, subkernel_in_any_order
from ._binning import MISFIT, SMOOTHING, SPACING, VALUE, WEIGHT, WIDEST_GAP, Bins
from ._solver import Tilt


@subkernel
def relative_error(feature: Bins, n_atoms: int, tilt: Tilt) -> float:
    """Return the formula's relative error: its next terms, the binning, and ties at the target."""
    first, second, third, fourth, smoothing = _weighted_powers(feature, n_atoms, tilt)
    theta, spread, centre = abs(tilt.slope), tilt.spread, first / tilt.weight
    fourth += centre * (-4 * third + centre * (6 * second - 3 * centre * first))
    third += centre * (-3 * second + 2 * centre * first)
    next_terms = (abs(fourth) / spread**2 + third**2 / spread**3) / 8
    binning = _misfit(feature, tilt) * theta**2 * (theta**2 / 24 + 1 / spread / 4)
    # Sums come in clumps a gap apart, unless the blur or a value from within the gap smooths them.
    step = feature.layout[SPACING] + math.exp(-smoothing) * feature.layout[WIDEST_GAP]
    ties = step * (theta + 1 / math.sqrt(spread)) / 2
    return next_terms + binning + ties


@subkernel_in_any_order
def _weighted_powers(feature: Bins, n_atoms: int, tilt: Tilt) -> tuple[float, ...]:
    """Return the sums of the first four powers, and of the smoothing, weighted by ``q (1 - q)``."""
    atoms, first, second, third, fourth, smoothing = feature.atoms, 0.0, 0.0, 0.0, 0.0, 0.0
    for atom in range(n_atoms):
        x = atoms[VALUE, atom] - tilt.mean
        v = atoms[WEIGHT, atom] * _variance_at(abs(tilt.slope * x + tilt.phi))
        first, second = first + v * x, second + v * x * x
        third, fourth = third + v * x * x * x, fourth + v * x * x * x * x
        smoothing += v * atoms[SMOOTHING, atom]
    return first, second, third, fourth, smoothing


@subkernel_in_any_order
def _misfit(feature: Bins, tilt: Tilt) -> float:
    """Weigh each bin's by its largest q (1 - q), which bounds the fourth derivative of softplus."""
    edges, misfit = feature.edges, 0.0
    for b in range(feature.details.shape[1]):
        one = tilt.slope * (edges[VALUE, 2 * b] - tilt.mean) + tilt.phi
        other = tilt.slope * (edges[VALUE, 2 * b + 1] - tilt.mean) + tilt.phi
        nearest = abs(one) if abs(one) < abs(other) else abs(other)
        misfit += feature.details[MISFIT, b] * _variance_at(nearest if one * other > 0 else 0.0)
    return misfit


@subkernel
def _variance_at(distance: float) -> float:
    """Return ``q (1 - q)`` for a logit this far from 0."""
    odds = exp_below_zero(-distance)
    return odds / ((1 + odds) * (1 + odds))
