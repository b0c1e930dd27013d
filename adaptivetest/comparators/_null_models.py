"""Null models, fitted once, and the efficient scores of features under them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._utils._checks import counted
from .._utils._typing import Bools, Floats, Ints
from .._utils._warnings import collected, warn
from ..inputs._codes import membership
from ..inputs._covariates import COLLINEAR, categories, without_redundant
from ..inputs._design import Design
from ..inputs._features import Features, filled
from ..statistics._regressions import (
    LOG_HAZARD_RATIO,
    LOG_ODDS_RATIO,
    coefficients,
    cox_likelihood,
    logistic_likelihood,
)
from ._null_fits import SeparationError, fit_cox, fit_logistic
from ._residual_law import ResidualLaw


def _covariate_basis(design: Design) -> Floats:
    """Return orthonormal columns that span the covariates in strata. None may be redundant."""
    if design.covariates is None:
        return np.empty((design.n_samples, 0))
    shifted = design.covariates - design.covariates[0]
    return np.linalg.qr(design.centred(shifted) / np.abs(shifted).max(axis=0))[0]


def _with_strata(design: Design) -> Floats:
    strata = membership(design.strata).toarray() / np.sqrt(np.bincount(design.strata))
    return np.hstack([strata, _covariate_basis(design)])


_MOST_NAMED = 5
_MOST_COLUMNS = 40
"""With more nuisance columns, a regression for each feature takes far longer than the test."""


class NullModel(ABC):
    """A model of the target without any feature."""

    Z: Floats
    """The samples × columns nuisance design."""
    projection: Floats
    """Samples × columns: a feature times this gives its coefficients on `Z`."""

    variance: Floats | float
    """What a sample's squared score is expected to be, per squared unit of the feature."""
    law: ResidualLaw
    effect_name: str

    @abstractmethod
    def effects(self, features: Features) -> Floats:
        """Return each feature's coefficient when it alone is added to the model."""

    def information(self, x: Floats) -> Floats | float:
        """Return the variance of the scores of adjusted features, where `law` can understate it."""
        return 0.0

    def adjusted(self, x: Floats) -> Floats:
        """Return rows of features, scaled and without the part that `Z` explains."""
        x = x - x[:, :1]
        x /= np.maximum(np.abs(x).max(axis=1, keepdims=True), np.finfo(float).tiny)
        x -= (x @ self.projection) @ self.Z.T
        x[np.einsum("ij,ij->i", x, x) < COLLINEAR**2] = 0
        return x

    def understates_variance(self, x: Floats) -> Bools:
        """Return where the sum of squared scores is under half of what the model expects.

        It happens when a few samples should carry most of it and do not, as with a rare allele
        that no case has. The statistic is then far too large.
        """
        expected = np.sum(x[:, None] ** 2 * self.variance, axis=2)
        return np.any(np.sum(self.scores(x) ** 2, axis=2) < expected / 2, axis=1)

    @abstractmethod
    def scores(self, x: Floats) -> Floats:
        """Return features × outcomes × samples terms of the scores of adjusted features."""


class Gaussian(NullModel):
    """Least squares. Several groups are several outcomes, their indicators."""

    def __init__(self, design: Design, as_groups: bool) -> None:
        self.Z = self.projection = _with_strata(design)
        target = design.target
        y = target.indicators[:, 1:] if as_groups else target.numbers[:, None]
        y = y - y[0]
        self._residuals = (y - self.Z @ (self.Z.T @ y)).T
        self.variance = np.mean(self._residuals**2, axis=1, keepdims=True)
        if np.linalg.norm(self._residuals) < COLLINEAR * np.linalg.norm(y):
            raise ValueError("The covariates and strata explain y fully. Drop some of them.")
        df = max(design.n_samples - self.Z.shape[1], 1)
        if as_groups:
            self.law = ResidualLaw.of_groups(self._residuals, target.sizes, df)
        else:
            self.law = ResidualLaw.of_numbers(self._residuals[0], df)
        self.effect_name = "slope of y, per unit of the feature" * (y.shape[1] == 1)

    def effects(self, features: Features) -> Floats:
        slopes = np.empty(features.n_features)
        for chunk in features.chunks(width=features.n_samples):
            x = filled(features.dense(chunk))
            x = x - x[:, :1]
            x -= (x @ self.Z) @ self.Z.T
            with np.errstate(divide="ignore", invalid="ignore"):
                slopes[chunk] = x @ self._residuals[0] / np.einsum("fs,fs->f", x, x)
        return slopes

    def scores(self, x: Floats) -> Floats:
        return x[:, None, :] * self._residuals


class Binomial(NullModel):
    """Logistic regression."""

    def __init__(self, design: Design) -> None:
        self.Z, y = _with_strata(design), design.target.codes
        self._y, self._start = y, fit_logistic(y, self.Z)
        linear = self.Z @ self._start
        # Written so that neither rounds to 0 where the model is all but certain.
        self._residuals = np.where(y, expit(-linear), -expit(linear))
        self.variance = variance = expit(linear) * expit(-linear)
        weighted = self.Z * variance[:, None]
        information = self.Z.T @ weighted
        self.projection = np.linalg.solve(information, weighted.T).T

        sds = np.sqrt(variance)
        chances = np.column_stack([expit(-linear), expit(linear)])
        atoms = chances[None, :, ::-1] * [-1, 1] / sds[:, None]
        residuals, n_rarest = self._residuals[None] / sds, design.target.sizes.min()
        self.law = ResidualLaw(sds, residuals, atoms, chances, n_rarest)
        self.effect_name = LOG_ODDS_RATIO * (self.Z.shape[1] <= _MOST_COLUMNS)

    def effects(self, features: Features) -> Floats:
        scale = np.sqrt(len(self.Z))  # Columns of the size of the standardised feature.
        likelihood = logistic_likelihood(self._y, self.Z * scale, self._start / scale)
        return coefficients(features, likelihood)

    def scores(self, x: Floats) -> Floats:
        return (x * self._residuals)[:, None, :]


class Cox(NullModel):
    """Proportional hazards with Breslow's ties, and a baseline for each stratum."""

    def __init__(self, design: Design) -> None:
        values, basis = design.target.values, _covariate_basis(design)
        self._event, self._time, self._strata = values["event"], values["time"], design.strata
        self._risk = np.ones(design.n_samples)
        self.variance = float(self._event.mean())
        slopes, scaled, start = basis, basis * np.sqrt(design.n_samples), None
        if basis.size:
            start = fit_cox(design, scaled)
            linear = scaled @ start
            self._risk = np.exp(linear - linear.max())
            expected = self._terms(basis.T)[1]
            information = expected @ basis  # I_zz; with a feature for `basis` it is I_zx.
            slopes = np.linalg.solve(information, expected).T
        # The strata's means change no score, but taking them off shows features without one.
        strata = _with_strata(design)[:, : design.n_strata]
        self.Z, self.projection = np.hstack([strata, basis]), np.hstack([strata, slopes])

        martingale, df = self._event - self._cumulative_hazards(), design.n_samples - 1
        law = ResidualLaw.of_numbers(martingale, df, self._event.sum())
        self.law = law._replace(sds=law.sds * np.sqrt(martingale @ martingale / df))
        self._likelihood = cox_likelihood(design, scaled, start)
        self.effect_name = LOG_HAZARD_RATIO * (basis.shape[1] <= _MOST_COLUMNS)

    def effects(self, features: Features) -> Floats:
        return coefficients(features, self._likelihood)

    def information(self, x: Floats) -> Floats:
        # Residuals that were followed for longer vary more, which their pooled law does not know.
        return np.sum(self._terms(x)[1] * x, axis=1)

    def _cumulative_hazards(self) -> Floats:
        hazards = np.empty(self._risk.size)
        for members, first, last in self._by_stratum():
            jumps = self._event[members] / np.cumsum(self._risk[members])[last]
            hazards[members] = self._risk[members] * np.cumsum(jumps[::-1])[::-1][first]
        return hazards

    def _by_stratum(self) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Yield a stratum's samples, latest first, and where each one's ties begin and end."""
        for stratum in range(self._strata.max() + 1):
            members = np.flatnonzero(self._strata == stratum)
            members = members[np.argsort(-self._time[members], kind="stable")]
            key = -self._time[members]
            yield members, np.searchsorted(key, key), np.searchsorted(key, key, "right") - 1

    def _terms(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the two halves of the score residuals: observed, and expected."""
        observed, expected = np.empty((2, *x.shape))
        for members, first, last in self._by_stratum():
            values, risk, event = x[:, members], self._risk[members], self._event[members]
            at_risk = np.cumsum(risk)[last]
            means = np.cumsum(values * risk, axis=1)[:, last] / at_risk
            jumps = event / at_risk
            hazard = np.cumsum(jumps[::-1])[::-1][first]
            drift = np.cumsum((means * jumps)[:, ::-1], axis=1)[:, ::-1][:, first]
            observed[:, members] = event * (values - means)
            expected[:, members] = risk * (values * hazard - drift)
        return observed, expected

    def scores(self, x: Floats) -> Floats:
        observed, expected = self._terms(x)
        return (observed - expected)[:, None, :]


class NullFit(NamedTuple):
    """A null model, with the samples that it was fitted to and their design."""

    family: str
    model: NullModel
    samples: Ints
    design: Design


def fit_null(family: str, design: Design) -> NullFit:
    """Fit the null model to the samples whose outcome the strata and covariates leave open."""
    samples, rest = np.arange(design.n_samples), design
    while True:
        try:
            fit = NullFit(*_null_model(family, rest), samples, rest)
            break
        except SeparationError as error:
            samples = samples[~error.separated]
            if not (error.separated.any() and _has_a_contrast(design.take(samples))):
                raise ValueError(str(error)) from None
        with collected():  # The indicators of what was left out are now redundant.
            rest = without_redundant(design.take(samples))
    if samples.size < design.n_samples:
        _warn_of_left_out(design, samples)
    return fit


def _has_a_contrast(design: Design) -> bool:
    is_survival = design.target.kind == "survival"
    return design.is_resamplable and (is_survival or design.target.sizes.min() > 1)


def _warn_of_left_out(design: Design, kept: Ints) -> None:
    names = [name for name, members in categories(design) if not members[kept].any()]
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    where = f", as in {', '.join(names[:_MOST_NAMED])}{more}" if names else ""
    warn(
        f"Left out {counted(design.n_samples - kept.size, 'sample')} whose outcome the covariates "
        f"or strata fix{where}. Where all have one outcome, or none has an event, they say nothing "
        "of any feature. They are listed in extra['left_out']."
    )


def _null_model(family: str, design: Design) -> tuple[str, NullModel]:
    """Return the family that `family` stands for, and its fitted null model."""
    target = design.target
    if family == "auto":
        as_groups = target.kind == "multiclass"
        family = {"binary": "binomial", "survival": "cox"}.get(target.kind, "gaussian")
    else:
        as_groups = not target.is_numeric or target.kind == "binary"
    if (family == "cox") != (target.kind == "survival") or (
        family == "binomial" and target.kind != "binary"
    ):
        raise ValueError(f"family={family!r} does not fit a {target.kind} y. Use family='auto'.")
    if family != "cox" and target.kind != "continuous" and (as_groups or family == "binomial"):
        target.check_group_sizes("sample")
    if family == "gaussian":
        return family, Gaussian(design, as_groups)
    return family, Binomial(design) if family == "binomial" else Cox(design)
