"""P-values by the formula: added over the two sides, or integrated over the poles.

For k target sums, the p-value is to first order the integral over the poles e of the tail at e,
times ``(θ level / 2π)^((k - 1) / 2)``. For normal data both that and the tail at one pole are known
exactly, from the F and the t distribution. Their ratio is taken in place of the constant, which
mends the next order too. So it does for many covariates.
"""

import numpy as np
from scipy.special import betainc, betaln

from ..._utils._typing import Floats, Ints
from ._batch import Batch
from ._error import ErrorModel
from ._formula import tails_at
from ._integral import Effort, integrate
from ._mixture import Mixture, Proposal, log_area
from ._peaks import find_peaks

_BEYOND_THE_PLANE = 10
"""A side without an answer is taken to hold at most so many times its plane's bound."""
_UNDERFLOW = 1e-280


def by_sides(batch: Batch) -> tuple[Floats, Floats]:
    """Return the logarithm of each p-value, and its relative error, for one target sum."""
    binned, (features, poles) = batch.binned(), batch.region.signed_poles()
    tails, model = tails_at(batch, binned, features, poles), ErrorModel(batch, binned)

    def by_side(values: Floats, fill: float) -> Floats:
        table = np.full((batch.n_features, 2), fill, dtype=float)
        table[features, 1 * (poles[:, 0] < 0)] = values
        return table

    with np.errstate(all="ignore"):
        logs = by_side(np.where(np.isnan(tails.logs), -np.inf, tails.logs), -np.inf)
        totals = np.logaddexp(*logs.T)
        errors = np.exp(tails.logs - totals[features]) * model.of_planes(features, tails.symptoms)
        bounds = _BEYOND_THE_PLANE * np.exp(tails.log_bounds - totals[features])
        errors = by_side(np.fmin(errors, bounds), 0).sum(axis=1)
    thetas = by_side(tails.symptoms.thetas, 0)[np.arange(batch.n_features), logs.argmax(axis=1)]
    return totals + _log_normal_ratios(batch), errors + model.of_features(thetas)


def by_poles(batch: Batch, effort: Effort, seed: int, streams: Ints) -> tuple[Floats, Floats]:
    """Do the same for several target sums."""
    binned, n_target = batch.binned(), batch.region.n_target
    model = ErrorModel(batch, binned)
    # The formula takes care of the nuisance sums, so the mixture is of poles alone.
    parts = find_peaks(batch, binned.sides)
    peaks, even = (each._replace(anchors=each.anchors[:, :0]) for each in parts)
    mixture = Mixture(batch, batch.region._replace(n_nuisance=0), peaks, even)
    masses, doubts = np.zeros((2, batch.n_features))

    def at_poles(features: Ints, proposal: Proposal, indices: Ints) -> tuple[Floats, Floats]:
        each, shape = np.repeat(features, indices.size), (features.size, indices.size)
        tails = tails_at(batch, binned, each, proposal.directions.reshape(each.size, -1))
        with np.errstate(all="ignore"):
            tilts = (n_target - 1) / 2 * np.log(tails.symptoms.thetas / batch.normal_thetas[each])
            scales = tilts - proposal.log_densities.ravel() - mixture.log_scales[each]
            weights = np.nan_to_num(np.exp(tails.logs + scales))
            errors = model.of_planes(each, tails.symptoms)
            errors += model.of_poles(each, tails.symptoms.thetas, tilts)
            errors = np.fmin(
                weights * errors, _BEYOND_THE_PLANE * np.exp(tails.log_bounds + scales)
            )
        masses[features] += weights.reshape(shape).sum(axis=1)
        doubts[features] += errors.reshape(shape).sum(axis=1)
        logs = np.where(weights > 0, tails.logs + tilts, -np.inf)
        return logs.reshape(*shape, 1), np.nan_to_num(tails.means).reshape(*shape, 1, n_target)

    logs, errors = integrate(mixture, at_poles, effort, seed, streams)
    with np.errstate(all="ignore"):
        errors = np.hypot(errors, doubts / masses + model.of_features(mixture.peak_thetas))
    # A group that a feature lacks leaves fewer dimensions than the poles have.
    errors[batch.column_squares[:, :n_target].min(axis=1) == 0] = np.inf
    return logs - log_area(n_target) + _log_normal_ratios(batch), errors


def _log_normal_ratios(batch: Batch) -> Floats:
    """Return, for normal data, the p-value over what the formula makes of one pole."""
    region = batch.region
    if region.is_welch:
        return np.zeros(batch.n_features)
    n_covariates = batch.column_squares[:, region.n_target :].sum(axis=1)
    df_residual, left = batch.df - n_covariates - region.n_target, 1 - region.shares
    whole = _log_betainc(df_residual / 2, region.n_target / 2, left)
    # With one target sum, both are of two sides.
    at_a_pole = _log_betainc((batch.df - 1) / 2, 0.5, left) - np.log(2) * (region.n_target > 1)
    return whole - at_a_pole + n_covariates / 2 * np.log(left)


def _log_betainc(a: Floats, b: float, x: Floats) -> Floats:
    """Return the beta law's log tail. Where that underflows, its series is nearly geometric."""
    values = betainc(a, b, x)
    with np.errstate(invalid="ignore", divide="ignore"):
        first = a * np.log(x) + b * np.log1p(-x) - np.log(a) - betaln(a, b)
        deep = first - np.log1p(-x * (a + b) / (a + 1))
        return np.where(values > _UNDERFLOW, np.log(values), deep)
