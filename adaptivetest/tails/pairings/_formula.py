"""The saddlepoint formula for the tail beyond a plane, and for what the curved boundary adds.

With G and θ from `_tilting`, H the Hessian of G, and H_0 that in the offsets without a tilt, the
plane's tail is (Skovgaard 1987, Journal of Applied Probability 24:875)

    Φ(-w - log(u / w) / w),   where   w = sqrt(-2 G)   and   u = θ sqrt(det H / det H_0).

In the code, log(u / w) is the *lift*. On the plane, the nuisance sums are about normal under the
tilt, with a covariance Σ and a mean that is δ from the anchor. The boundary bends towards them with
the curvature C. With ``S = I - θ Σ C``, that multiplies the tail by (Breitung 1984, Journal of
Engineering Mechanics 110:357)

    exp(θ δ · C S⁻¹ δ / 2) / sqrt(det S).

The exponent is the *shift*. While it is not small, the anchor moves by ``S⁻¹ δ``.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..._utils._typing import Floats, Ints
from ._batch import Batch, Binned
from ._error import MOST_THETA, Symptoms
from ._heavy_tails import heavy_tail_measures
from ._moments import Moments, Planes, moments_at
from ._region import Region, dots

_MOST_MOVES = 4
_SMALL_SHIFT = 0.02
_TOLERANCE = 1e-6
_SOFTNESS = 1e-12
_LEAST_SLACK = 1e-4
"""Where S has eigenvalues under this, on average, there is no peak."""
_MOST_STRAIN = 9.0
"""With more strain, the anchor moves by δ alone."""


class Tails(NamedTuple):
    """The formula at some poles. `logs` are NaN where it found no peak."""

    logs: Floats
    log_bounds: Floats
    """Chernoff's, of the last plane."""
    means: Floats
    """Those of the target's sums, under the tilt."""
    symptoms: Symptoms


class _Bend(NamedTuple):
    log_factors: Floats
    shifts: Floats
    strains: Floats
    anchors: Floats
    """The next ones."""


def tails_at(batch: Batch, binned: Binned, features: Ints, poles: Floats) -> Tails:
    """Return the tail about each pole, at the anchor where it is likeliest."""
    n_planes = features.size
    symptoms = Symptoms._make(np.empty((len(Symptoms._fields), n_planes)))
    found = Tails(np.empty(n_planes), np.empty(n_planes), np.empty(poles.shape), symptoms)
    rows, anchors = np.arange(n_planes), np.zeros((n_planes, batch.region.n_nuisance))
    states = binned.sides.cold_starts(features, batch.first_thetas[features])
    for _ in range(_MOST_MOVES):
        own = features[rows]
        region, n = batch.region.take(own), batch.n_samples[own]
        directions, aims = region.planes(poles[rows], anchors)
        # Near the centre, w is so small that its logarithm needs more digits.
        tolerances = _TOLERANCE * np.minimum(n * region.shares, 1) ** 2
        goals = aims, MOST_THETA * batch.normal_thetas[own], _SOFTNESS / n, tolerances
        planes = Planes(own, directions, np.column_stack(goals), states)
        moments = moments_at(*binned.sides, planes, with_spreads=True)
        noises = binned.noises[own] * ((1 - region.shares) / n)[:, None]

        with np.errstate(all="ignore"):
            thetas, w = planes.starts[:, -1], np.sqrt(-2 * moments.log_bounds)
            bend = _bend(region, planes, anchors, moments, noises)
            lifts = np.log(thetas * np.sqrt(moments.variances) / w) + moments.log_determinants / 2
            of_plane = np.minimum(log_ndtr(-w - lifts / w), moments.log_bounds)
            kurtoses = moments.fourth_moments / moments.variances**2
            jumps = moments.jumps / moments.variances
        found.logs[rows], found.log_bounds[rows] = of_plane + bend.log_factors, moments.log_bounds
        found.means[rows] = region.split(moments.means)[0]
        measures = heavy_tail_measures(*binned.sides, planes, kurtoses, binned.has_heavy_tails[own])
        now = Symptoms(thetas, w, lifts, kurtoses, jumps, bend.shifts, bend.strains, *measures)
        for whole, part in zip(symptoms, now, strict=True):
            whole[rows] = part

        is_moving = ~(bend.shifts < _SMALL_SHIFT) & ~np.isnan(moments.log_bounds)
        if not is_moving.any():
            break
        rows, anchors, states = rows[is_moving], bend.anchors[is_moving], states[is_moving]
    return found


def _bend(
    region: Region, planes: Planes, anchors: Floats, moments: Moments, noises: Floats
) -> _Bend:
    """Return what the curvature does. `noises` are the variances that the classes lack."""
    identity, k = np.eye(region.n_nuisance), region.n_target
    if not region.n_nuisance:
        zeros = np.zeros(len(anchors))
        return _Bend(zeros, zeros, zeros, anchors)
    with_gain = dots(moments.covariances[:, k:], planes.directions[:, None])
    with_gain /= np.sqrt(moments.variances)[:, None]
    on_plane = moments.covariances[:, k:, k:] - with_gain[:, :, None] * with_gain[:, None]
    on_plane += noises[:, None] * identity
    curvatures = planes.starts[:, -1, None, None] * region.curvatures(anchors)
    slacks = identity - np.nan_to_num(on_plane @ curvatures)

    signs, log_determinants = np.linalg.slogdet(slacks)
    is_peak = (signs > 0) & (log_determinants > region.n_nuisance * np.log(_LEAST_SLACK))
    inverses = np.linalg.inv(np.where(is_peak[:, None, None], slacks, identity))
    strains = np.einsum("pij,pji->p", inverses - identity, inverses - identity)
    offsets = moments.means[:, k:] - anchors
    steps = dots(inverses, offsets[:, None])
    shifts = dots(offsets, dots(curvatures, steps[:, None])) / 2
    is_peak &= (shifts >= 0) & (np.einsum("pii->p", inverses) > 0)

    steps = np.where((is_peak & (strains < _MOST_STRAIN))[:, None], steps, offsets)
    found = np.where(is_peak, [shifts - log_determinants / 2, shifts, strains], np.nan)
    return _Bend(found[0], found[1], found[2], region.inside(anchors + steps))
