"""Maximum likelihood for the logistic and Cox null models, and the samples that prevent it.

A site without a case has no finite coefficient. As that goes to minus infinity, the site's samples
get a residual and a variance of 0, so the limit is the fit to the other samples (Albert and
Anderson 1984, Biometrika 71:1-10). Newton's steps show them: theirs never get shorter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from .._utils._typing import Bools, Floats, Ints
from ..inputs._design import Design
from ..statistics._regressions import cox_likelihood

_MOST_STEPS = 200
_LEAST_GAIN = 1e-8
"""The log-likelihood that a step must promise."""
_SETTLED = 1e-4
"""At a maximum, a step moves no linear predictor so far. Towards infinity, some move by 1."""
_CERTAIN = 25
"""At these log odds, a sample weighs too little for Newton's steps to show where it is going."""
_ROUNDING = 1e-10
_SINGULAR = 1e-14

Evaluate = Callable[[Floats], tuple[float, Floats, Floats]]
"""From coefficients to the log-likelihood, its gradient and the information."""


class SeparationError(ValueError):
    """The likelihood has no maximum. It may have one without the samples that are `separated`."""

    def __init__(self, model: str, separated: Bools) -> None:
        super().__init__(
            f"The {model} null model does not converge: the covariates or strata separate the "
            "outcomes. Drop a covariate that follows from y, or merge its rarest categories."
        )
        self.separated = separated


class _Summit(NamedTuple):
    coefficients: Floats
    next_step: Floats
    is_unique: bool
    """Whether the steps came to an end, where the information has full rank."""


def fit_logistic(y: Ints, Z: Floats) -> Floats:
    """Return the coefficients of labels 0 and 1 on the columns of `Z`."""
    signs = 2.0 * y - 1

    def evaluate(coefficients: Floats) -> tuple[float, Floats, Floats]:
        margins = signs * (Z @ coefficients)
        misses = expit(-margins)
        variances = misses * expit(margins)
        return log_expit(margins).sum(), (signs * misses) @ Z, (Z.T * variances) @ Z

    summit = _climb(evaluate, Z.shape[1])
    drift = signs * (Z @ summit.next_step)
    if not (summit.is_unique and np.all(np.abs(drift) < _SETTLED)):
        is_drifting = drift > _SETTLED
        is_certain = signs * (Z @ summit.coefficients) > _CERTAIN
        raise SeparationError("logistic", is_drifting if is_drifting.any() else is_certain)
    return summit.coefficients


def fit_cox(design: Design, Z: Floats) -> Floats:
    """Return the coefficients of the columns of `Z`, with Breslow's ties."""
    likelihood, no_feature = cox_likelihood(design, Z), np.zeros((1, design.n_samples))

    def evaluate(coefficients: Floats) -> tuple[float, Floats, Floats]:
        estimates = np.append(0.0, coefficients)[None]
        heights, gradients, informations = likelihood.evaluate(no_feature, estimates)
        return heights[0], gradients[0, 1:], informations[0, 1:, 1:]

    summit = _climb(evaluate, Z.shape[1])
    drift = Z @ summit.next_step
    if not (summit.is_unique and np.all(np.abs(drift) < _SETTLED)):
        raise SeparationError("Cox", _never_at_risk(design, drift))
    return summit.coefficients


def _never_at_risk(design: Design, drift: Floats) -> Bools:
    """Return the censored samples that left before any event, or whose risk falls towards 0."""
    event, time = design.target.values["event"], design.target.values["time"]
    first_time, least_drift = np.full((2, design.n_strata), np.inf)
    np.minimum.at(first_time, design.strata[event], time[event])
    np.minimum.at(least_drift, design.strata[event], drift[event])
    return (time < first_time[design.strata]) | (drift < least_drift[design.strata] - _SETTLED)


def _climb(evaluate: Evaluate, n_columns: int) -> _Summit:
    """Take Newton's steps from 0 until two in a row gain nothing. Halve any that goes too far."""
    coefficients, step = np.zeros((2, n_columns))
    best, n_idle = -np.inf, 0
    for _ in range(_MOST_STEPS):
        height, gradient, information = evaluate(coefficients + step)
        if not (height >= best - _ROUNDING * abs(best) and np.isfinite(information).all()):
            step = step / 2
            continue
        coefficients, best = coefficients + step, height
        step, _, rank, _ = np.linalg.lstsq(information, gradient, rcond=_SINGULAR)
        n_idle = n_idle + 1 if gradient @ step < _LEAST_GAIN else 0
        if n_idle == 2:
            return _Summit(coefficients + step, step, is_unique=bool(rank == n_columns))
    return _Summit(coefficients, step, is_unique=False)
