"""The law from which the planes' directions are drawn, and how it learns from the draws.

One tilt covers only the sums near its plane. So share each extreme T out over the directions g, by
a *kernel* h(g | T) that integrates to 1 and is centred on the direction that points to T. Then

    p = ∫ E[h(g | T), if T is extreme] dg,

and each expectation is one that a single tilt can estimate. The integral is taken by importance
sampling, from a mixture with a part about each peak. For several target sums, a first part is even
over all poles. After each round the parts move to the weighted draws, by a step of EM (Cappé et al.
2008, Statistics and Computing 18:447). The estimate is unbiased whatever the mixture is.

The kernel and the parts are normal in the slopes, and in the stereographic map about their pole.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from ..._utils._typing import Floats, Ints
from ._batch import Batch
from ._climbing import Peaks
from ._region import Region, dots, unit_vectors

_TEMPERING = 0.7
"""A peak's first share is its tail to this power, since that is only a rough guide."""
_LEAST_SHARE = 0.01
_EVEN_SHARE = 0.5
_KEPT_SHARE = 0.2
"""So much of the mixture keeps its first shares."""
_PRIOR_DRAWS = 2.0
"""A part's first place and width count as so many directions' worth of draws."""
_SPARE_WIDTH = 1.15
"""A part's variance is so many times what the draws suggest, as too narrow a one costs more."""
_MATTERS = 3.0
"""The kernel is as narrow as any peak needs whose logarithm is within this of the best."""
_POLE_WIDTH, _SLOPE_WIDTH = 2.0, 1.7
"""The kernel's variances, over those that suit a normal law. Found by trial."""
_MOST_OF_NORMAL = 0.8
"""Among several poles, its θ is at most this share of normal data's. A peak that needs more is a
corner, and a kernel so narrow would miss the corners beside it."""
_OPPOSITE = 1e-12


class Proposal(NamedTuple):
    """Some directions for each of some features, as features × directions."""

    parts: Ints
    directions: Floats
    aims: Floats
    log_densities: Floats
    shares: Floats
    """With one more axis: each part's share in that density."""


class _Shape(NamedTuple):
    """The means of some statistics of the extreme sums, for features × parts."""

    poles: Floats
    slopes: Floats
    squares: Floats
    """Of the slopes' length."""
    reaches: Floats
    """How far the sums go along their direction, from the part's anchor."""


class Mixture:
    """The mixtures of a batch. Arrays are features × parts, and a part may have no share."""

    def __init__(self, batch: Batch, region: Region, peaks: Peaks, even: Peaks) -> None:
        """Take a start for the `even` part of each feature, which comes first."""
        self._region, n_features = region, batch.n_features
        self.n_sums = region.n_target + region.n_nuisance
        self.log_scales = peaks.joined(even).best(n_features)
        """Roughly the logarithm of each p-value. Without a finite one, there is no integral."""
        self._set_kernels(batch, peaks.joined(even))
        parts = _padded(even.joined(peaks), n_features)
        self.states, self.anchors = parts.states, parts.anchors

        with np.errstate(invalid="ignore"):
            heights = np.exp(_TEMPERING * (parts.logs[:, 1:] - self.log_scales[:, None]))
        heights = np.where(parts.features[:, 1:] >= 0, np.fmax(heights, _LEAST_SHARE), 0)
        totals = heights.sum(axis=1, keepdims=True)
        of_even = np.where(totals > 0, _EVEN_SHARE * (region.n_target > 1), 1)
        heights *= (1 - of_even) / np.where(totals > 0, totals, 1)
        self._first_shares = self._shares = np.hstack([of_even, heights])

        self._first = self._shape = self._first_shape(parts)
        self._totals = _Shape._make(map(np.zeros_like, self._first))
        self._masses, self._squares = np.zeros_like(self._shares), np.zeros(n_features)

    def _set_kernels(self, batch: Batch, peaks: Peaks) -> None:
        region, thetas = self._region, np.zeros(batch.n_features)
        peaks = peaks.take(peaks.logs >= self.log_scales[peaks.features] - _MATTERS)
        np.maximum.at(thetas, peaks.features, peaks.states[:, -1])
        self.peak_thetas = thetas
        """The largest θ of the peaks that matter."""
        if region.n_target > 1:
            thetas = np.minimum(thetas, _MOST_OF_NORMAL * batch.normal_thetas)
        self.most_thetas = thetas
        """A stronger tilt than the kernel's would miss sums that it answers for."""
        thetas = np.maximum(thetas * batch.df / batch.n_samples, np.finfo(float).eps)
        self._pole_kernel = _POLE_WIDTH / (thetas * region.levels)
        self._slope_kernel = _SLOPE_WIDTH * region.flat_curvatures / thetas

    def _first_shape(self, parts: Peaks) -> _Shape:
        region, (n_features, n_parts) = self._region, parts.logs.shape
        each = region.take(np.repeat(np.arange(n_features), n_parts))
        radii = each.radii(parts.anchors.reshape(n_features * n_parts, -1)).reshape(-1, n_parts)
        slopes = region.slopes(parts.anchors, radii)
        # For normal data, the slopes of extreme sums have this many times the kernel's variance.
        shares = np.minimum(region.shares, 0.75)
        spreads = region.n_nuisance * self._slope_kernel / _SLOPE_WIDTH * shares / (1 - shares)
        cosines = 1 / (1 + (region.n_target - 1) * self._pole_kernel[:, None] / 2)
        squares = dots(slopes, slopes) + spreads[:, None]
        return _Shape(parts.poles * cosines[..., None], slopes, squares, radii * cosines)

    def _widths(self, features: Ints) -> tuple[Floats, Floats]:
        """Return each part's variances, in the map about its pole and in its slopes."""
        shape, region = _Shape._make(each[features] for each in self._shape), self._region
        cosines = np.sqrt(dots(shape.poles, shape.poles))
        of_poles = 2 * (1 - cosines) / max(region.n_target - 1, 1)
        of_slopes = (shape.squares - dots(shape.slopes, shape.slopes)) / max(region.n_nuisance, 1)
        return (
            self._pole_kernel[features, None] + _SPARE_WIDTH * np.maximum(of_poles, 0),
            self._slope_kernel[features, None] + _SPARE_WIDTH * np.maximum(of_slopes, 0),
        )

    def propose(self, features: Ints, uniforms: Floats) -> Proposal:
        """Turn features × directions × (1 + sums) uniform numbers into directions."""
        n_directions, rows = uniforms.shape[1], np.arange(features.size)[:, None]
        shares, (of_poles, of_slopes) = self._shares[features], self._widths(features)
        poles, slopes = unit_vectors(self._shape.poles[features]), self._shape.slopes[features]
        marks = (np.arange(n_directions) + uniforms[:, :1, 0]) / n_directions
        totals = shares.cumsum(axis=1)
        parts = np.sum(totals[:, None] < (marks * totals[:, -1:])[..., None], axis=2)

        across, along = self._region.split(ndtri(uniforms[..., 1:]))
        e = _turned(poles[rows, parts], across * np.sqrt(of_poles[rows, parts, None]))
        e = np.where(parts[..., None] == 0, unit_vectors(across), e)
        g = slopes[rows, parts] + along * np.sqrt(of_slopes[rows, parts, None])
        aims = self._shape.reaches[features][rows, parts] + dots(
            g, self.anchors[features][rows, parts]
        )

        logs = _log_on_sphere(e[:, :, None], poles[:, None], of_poles[:, None])
        logs[..., 0] = -log_area(e.shape[2])
        logs += _log_normal(g[:, :, None] - slopes[:, None], of_slopes[:, None])
        with np.errstate(divide="ignore"):
            logs += np.log(shares)[:, None]
        totals = logsumexp(logs, axis=2)
        directions = np.concatenate([e, g], axis=2)
        return Proposal(parts, directions, aims, totals, np.exp(logs - totals[..., None]))

    def _pointing_to(self, features: Ints, sums: Floats) -> tuple[Floats, Floats]:
        """Return the poles and the slopes of features × directions × draws × sums."""
        region = self._region.take(features)
        x, y = region.split(sums)
        lengths = np.maximum(np.sqrt(dots(x, x)), _OPPOSITE)
        return x / lengths[..., None], region.slopes(y, lengths)

    def log_kernels(self, features: Ints, proposal: Proposal, sums: Floats) -> Floats:
        """Return the logarithm of h, for features × directions × draws × sums."""
        e, g = self._region.split(proposal.directions[:, :, None])
        poles, slopes = self._pointing_to(features, sums)
        logs = _log_on_sphere(e, poles, self._pole_kernel[features, None, None])
        return logs + _log_normal(slopes - g, self._slope_kernel[features, None, None])

    def learn(self, features: Ints, proposal: Proposal, sums: Floats, weights: Floats) -> None:
        """Move the parts towards these sums. `weights` are their terms in the estimate."""
        poles, slopes = self._pointing_to(features, sums)
        masses, g = weights.sum(axis=2), self._region.split(proposal.directions)[1]
        reaches = dots(weights, dots(sums, proposal.directions[:, :, None]))[..., None]
        reaches = reaches - masses[..., None] * dots(g[:, :, None], self.anchors[features, None])

        # Each direction's draws count for a part by its share in that direction's density.
        shares = proposal.shares
        for total, each in (self._totals.poles, poles), (self._totals.slopes, slopes):
            means = np.einsum("fdw,fdws->fds", weights, each)
            total[features] += np.einsum("fdp,fds->fps", shares, means)
        squares = dots(weights, dots(slopes, slopes))
        self._totals.squares[features] += np.einsum("fdp,fd->fp", shares, squares)
        self._totals.reaches[features] += np.einsum("fdp,fdp->fp", shares, reaches)
        self._masses[features] += np.einsum("fdp,fd->fp", shares, masses)
        self._squares[features] += dots(masses, masses)
        self._update()

    def _update(self) -> None:
        """Set the shares and the shapes to the draws' means, with the first ones as a prior."""
        totals = self._masses.sum(axis=1, keepdims=True)
        is_seen = totals > 0
        totals = np.where(is_seen, totals, 1)
        # A typical term, by weight: a few huge ones then count as few.
        priors = np.where(is_seen, _PRIOR_DRAWS * self._squares[:, None] / totals, 1)
        priors = np.maximum(priors, np.finfo(float).tiny)
        shares = (self._masses + priors * self._first_shares) / (is_seen * totals + priors)
        self._shares = _KEPT_SHARE * self._first_shares + (1 - _KEPT_SHARE) * shares
        self._shape = _Shape._make(
            ((total.T + priors.T * first.T) / (self._masses + priors).T).T
            for total, first in zip(self._totals, self._first, strict=True)
        )


def _padded(peaks: Peaks, n_features: int) -> Peaks:
    """Return the peaks as features × parts. A place that is not used has the feature -1."""
    firsts = np.searchsorted(peaks.features, np.arange(n_features + 1))
    rows = firsts[:-1, None] + np.arange(np.diff(firsts).max())
    is_used = rows < firsts[1:, None]
    parts = peaks.take(np.where(is_used, rows, firsts[:-1, None]))
    return parts._replace(features=np.where(is_used, parts.features, -1))


def _turned(poles: Floats, steps: Floats) -> Floats:
    """Return the points that lie at these steps from the poles, in the stereographic map."""
    steps = steps - poles * dots(steps, poles)[..., None]
    quarters = dots(steps, steps)[..., None] / 4
    return (poles * (1 - quarters) + steps) / (1 + quarters)


def _log_on_sphere(points: Floats, poles: Floats, variances: Floats) -> Floats:
    """Return the log density of a normal law in the stereographic map about the poles."""
    n_across = points.shape[-1] - 1
    cosines = dots(points, poles)
    if not n_across:
        return np.where(cosines > 0, 0.0, -np.inf)
    stretches = 2 / np.maximum(1 + cosines, _OPPOSITE)
    scales = n_across * (np.log(stretches) - np.log(2 * np.pi * variances) / 2)
    return scales - 2 * (stretches - 1) / variances


def _log_normal(steps: Floats, variances: Floats) -> Floats:
    return -(dots(steps, steps) / variances + steps.shape[-1] * np.log(2 * np.pi * variances)) / 2


def log_area(n_dimensions: int) -> float:
    """Return the logarithm of the unit sphere's area."""
    return math.log(2) + n_dimensions / 2 * math.log(math.pi) - math.lgamma(n_dimensions / 2)
