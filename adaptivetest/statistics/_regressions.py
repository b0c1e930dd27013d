"""Logistic and Cox regressions on one feature at a time, for their effects."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._utils._jit import kernel
from .._utils._threads import slices
from .._utils._typing import Bools, Floats, Ints
from ..inputs._design import Design
from ..inputs._features import Features, filled

LOG_ODDS_RATIO = "log odds ratio, per unit of the feature"
LOG_HAZARD_RATIO = "log hazard ratio, per unit of the feature"

_MOST_STEPS = 60
_SETTLED = 1e-4
"""After a step this short, in standard deviations of the feature, the error is its square."""
_SEPARATED = 1e-7
"""With so little of its first information left, a coefficient is on its way to infinity."""
_ROUNDING = 1e-9
_VALUES_AT_ONCE = 2**17


class Likelihood(NamedTuple):
    """A model with a feature's coefficient first, and then those of the covariates."""

    evaluate: Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
    """From rows of values and of coefficients to log-likelihoods, gradients and informations."""
    start: Floats
    """The covariates' coefficients without any feature."""


def coefficients(features: Features, likelihood: Likelihood, omits_gaps: bool = False) -> Floats:
    """Return each feature's coefficient by maximum likelihood.

    A gap counts as the mean, unless it is omitted, which only Cox's model can do.
    """
    found = np.empty(features.n_features)
    for chunk in slices(features.n_features, _VALUES_AT_ONCE // features.n_samples):
        values = features.dense(chunk)
        x = filled(values)
        x = x - x[:, :1]
        x -= x.mean(axis=1, keepdims=True)
        sizes = np.maximum(np.abs(x).max(axis=1), np.finfo(float).tiny)
        x /= sizes[:, None]
        sds = np.maximum(np.sqrt(np.mean(x**2, axis=1)), _ROUNDING)
        if omits_gaps:
            x[np.isnan(values)] = np.nan
        with np.errstate(all="ignore"):
            found[chunk] = _maximise(x / sds[:, None], likelihood) / sds / sizes
    return found


def _maximise(x: Floats, likelihood: Likelihood) -> Floats:
    """Take Newton's steps, and halve any that went too far."""
    estimates = np.tile(np.append(0.0, likelihood.start), (len(x), 1))
    steps, best = np.zeros_like(estimates), np.full(len(x), -np.inf)
    live, ridge = np.arange(len(x)), 1e-12 * np.eye(estimates.shape[1])
    for number in range(_MOST_STEPS):
        heights, gradients, informations = likelihood.evaluate(x[live], estimates[live])
        if not number:
            first_informations = informations[:, 0, 0].copy()
        is_uphill = heights >= best[live] - _ROUNDING * np.abs(heights)
        back, on = live[~is_uphill], live[is_uphill]
        steps[back] /= 2
        estimates[back] -= steps[back]

        informations = informations[is_uphill]
        steps[on] = np.linalg.solve(informations + ridge, gradients[is_uphill, :, None])[:, :, 0]
        estimates[on] += steps[on]
        best[on] = heights[is_uphill]
        is_separated = informations[:, 0, 0] < _SEPARATED * first_informations[on]
        estimates[on[is_separated], 0] *= np.inf
        is_moving = np.abs(steps[on]).max(axis=1) > _SETTLED
        live = np.concatenate([back, on[is_moving & ~is_separated]])
        if not live.size:
            break
    estimates[live, 0] *= np.inf
    return estimates[:, 0]


def logistic_likelihood(y: Ints, Z: Floats, start: Floats) -> Likelihood:
    """Return the model of labels 0 and 1, with the nuisance design `Z`."""
    n_columns = Z.shape[1]
    products = (Z[:, :, None] * Z[:, None]).reshape(len(Z), -1)
    signs = 2.0 * y - 1

    def evaluate(x: Floats, estimates: Floats) -> tuple[Floats, Floats, Floats]:
        misses = expit(-signs * (estimates[:, :1] * x + estimates[:, 1:] @ Z.T))
        residuals, variances = signs * misses, misses * (1 - misses)
        gradients = np.column_stack([np.sum(residuals * x, axis=1), residuals @ Z])
        informations = np.empty((len(x), n_columns + 1, n_columns + 1))
        informations[:, 0, 0] = np.sum(variances * x * x, axis=1)
        informations[:, 0, 1:] = informations[:, 1:, 0] = (variances * x) @ Z
        informations[:, 1:, 1:] = (variances @ products).reshape(-1, n_columns, n_columns)
        heights = np.log1p(-misses).sum(axis=1)
        return np.where(np.isfinite(heights), heights, np.nan), gradients, informations

    return Likelihood(evaluate, start)


def cox_likelihood(design: Design, Z: Floats, start: Floats | None = None) -> Likelihood:
    """Return Cox's model with Breslow's ties, and a baseline for each stratum."""
    outcome = design.target.values
    order = np.lexsort((-outcome["time"], design.strata))
    strata, times, events = design.strata[order], outcome["time"][order], outcome["event"][order]
    is_first = np.diff(strata, prepend=-1) != 0
    is_last_tied = np.append(is_first[1:] | (np.diff(times) != 0), True)
    samples = order, is_first, events, is_last_tied, np.ascontiguousarray(Z)

    def evaluate(x: Floats, estimates: Floats) -> tuple[Floats, Floats, Floats]:
        answers = np.zeros(len(x)), np.zeros_like(estimates), np.zeros((*estimates.shape, size))
        _cox(x, estimates, *samples, *answers)
        return answers

    size = Z.shape[1] + 1
    return Likelihood(evaluate, np.zeros(Z.shape[1]) if start is None else start)


@kernel
def _cox(
    x: Floats,
    estimates: Floats,
    order: Ints,
    is_first: Bools,
    events: Bools,
    is_last_tied: Bools,
    Z: Floats,
    heights: Floats,
    gradients: Floats,
    informations: Floats,
) -> None:
    """Go back in time, keeping the risk set's total risk, and its first and second moments."""
    size = estimates.shape[1]
    own, first, second = np.empty(size), np.empty(size), np.empty((size, size))
    for row in range(len(x)):
        total, n_events = 0.0, 0
        for place, sample in enumerate(order):
            linear, is_there = 0.0, x[row, sample] == x[row, sample]
            is_event = is_there and events[place]
            for j in range(size):
                own[j] = Z[sample, j - 1] if j else x[row, sample] if is_there else 0.0
                linear += estimates[row, j] * own[j]
            risk, is_new = is_there * math.exp(linear), is_first[place]
            total = risk + (0.0 if is_new else total)
            for j in range(size):
                first[j] = risk * own[j] + (0.0 if is_new else first[j])
                for k in range(size):
                    second[j, k] = risk * own[j] * own[k] + (0.0 if is_new else second[j, k])
                gradients[row, j] += is_event * own[j]
            heights[row], n_events = heights[row] + is_event * linear, n_events + is_event
            if n_events and is_last_tied[place]:
                heights[row] -= n_events * math.log(total)
                weight, n_events = n_events / total, 0
                for j in range(size):
                    gradients[row, j] -= weight * first[j]
                    for k in range(size):
                        spread = second[j, k] - first[j] * (first[k] / total)
                        informations[row, j, k] += weight * spread
        if not abs(heights[row]) < np.inf:
            heights[row] = np.nan
