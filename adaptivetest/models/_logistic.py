"""Logistic regression of two groups on the strata and covariates, and on one feature at a time.

The log odds of the second group are ``b x + Z g``, for a feature x and the nuisance columns Z.
"""

from functools import cached_property, partial

import numpy as np
from scipy.special import expit, log_expit

from .._utils._typing import Floats
from ..inputs._design import Design
from ..inputs._features import Features
from ._covariates import covariate_basis, strata_basis
from ._effects import Effects
from ._likelihood import Likelihood, coefficients
from ._newton import SETTLED, SeparationError, climb

_CERTAIN = 25
"""At these log odds, a sample weighs too little for Newton's steps to show where it is going."""


class LogisticModel:
    """The fit without any feature. It raises `SeparationError` if there is none."""

    def __init__(self, design: Design) -> None:
        self.Z = np.hstack([strata_basis(design), covariate_basis(design)])
        self._signs = 2.0 * design.target.codes - 1
        self._coefficients = self._fit()
        linear = self.Z @ self._coefficients
        self.chances = np.column_stack([expit(-linear), expit(linear)])
        """Those of both groups, so that neither rounds to 0 where the model is all but certain."""
        self.residuals = np.where(self._signs > 0, self.chances[:, 0], -self.chances[:, 1])
        self.variances = self.chances[:, 0] * self.chances[:, 1]

    @cached_property
    def projection(self) -> Floats:
        """Samples × columns: a feature times this gives its weighted regression on `Z`."""
        weighted = self.Z * self.variances[:, None]
        return np.linalg.solve(self.Z.T @ weighted, weighted.T).T

    def effects(self, features: Features) -> Effects:
        """Return each feature's log odds ratio when it alone is added to the model."""
        scale = np.sqrt(len(self.Z))  # Columns of the size of the standardised feature.
        Z = self.Z * scale
        products = (Z[:, :, None] * Z[:, None]).reshape(len(Z), -1)
        evaluate = partial(self._with_features, Z, products)
        return coefficients(features, Likelihood(evaluate, self._coefficients / scale))

    def _fit(self) -> Floats:
        summit = climb(self._without_features, self.Z.shape[1])
        if summit.is_maximum(self.Z):
            return summit.coefficients
        is_drifting = self._signs * (self.Z @ summit.next_step) > SETTLED
        is_certain = self._signs * (self.Z @ summit.coefficients) > _CERTAIN
        raise SeparationError("logistic", is_drifting if is_drifting.any() else is_certain)

    def _without_features(self, estimates: Floats) -> tuple[float, Floats, Floats]:
        """Keep every digit of chances near 0 and 1, since separation shows in those."""
        Z, margins = self.Z, self._signs * (self.Z @ estimates)
        misses = expit(-margins)
        variances = misses * expit(margins)
        return log_expit(margins).sum(), (self._signs * misses) @ Z, (Z.T * variances) @ Z

    def _with_features(
        self, Z: Floats, products: Floats, x: Floats, estimates: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Take one exponential for each value. `products` are those of each pair of columns."""
        n_columns = Z.shape[1]
        misses = expit(-self._signs * (estimates[:, :1] * x + estimates[:, 1:] @ Z.T))
        residuals, variances = self._signs * misses, misses * (1 - misses)
        gradients = np.column_stack([np.sum(residuals * x, axis=1), residuals @ Z])
        informations = np.empty((len(x), n_columns + 1, n_columns + 1))
        informations[:, 0, 0] = np.sum(variances * x * x, axis=1)
        informations[:, 0, 1:] = informations[:, 1:, 0] = (variances * x) @ Z
        informations[:, 1:, 1:] = (variances @ products).reshape(-1, n_columns, n_columns)
        heights = np.log1p(-misses).sum(axis=1)
        return np.where(np.isfinite(heights), heights, np.nan), gradients, informations
