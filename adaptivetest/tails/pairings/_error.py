"""The error of the formula: a sum of terms, one for each way in which it is known to fail.

The form of each term comes from the expansion. The weights come from a quantile regression on exact
laws and on long runs of draws, rounded up. ``benchmarks/audit`` holds them against other laws.
"""

from typing import NamedTuple

import numpy as np

from ..._utils._typing import Floats, Ints
from ._batch import Batch, Binned
from ._grain import spacings_of
from ._levers import Levers, levers_of

LEAST_ERROR, PER_STRATUM = 0.005, 1.0
_PER_KURTOSIS, _PER_LIFT, _PER_SHIFT, _PER_STRAIN = 0.05, 0.05, 0.3, 0.002
_PER_LOSS, _PER_LOSS_AND_KURTOSIS = 0.05, 1.5
_PER_LEVER = 0.2
_CENTRAL_HAZARD = 0.8
"""The normal density over its tail, at 0. Further out, that is θ in standard deviations."""
_LARGEST_EXPONENT = 100


class Symptoms(NamedTuple):
    """What shows, at each plane, how far the tilted law is from normal."""

    thetas: Floats
    lifts: Floats
    kurtoses: Floats
    """The items' fourth moments over the squared variance: one over how many are still free."""
    shifts: Floats
    strains: Floats
    """The trace of ``(S⁻¹ - I)²``, which grows without limit as the peak flattens."""


class ErrorModel:
    """The relative errors of a batch's tails."""

    def __init__(self, batch: Batch, binned: Binned) -> None:
        self._batch, self._losses = batch, binned.losses

    def of_planes(self, features: Ints, symptoms: Symptoms) -> Floats:
        """Return the errors of the expansion, and of binning."""
        thetas, lifts, kurtoses, shifts, strains = symptoms
        blurs = self._losses[features] * thetas**2 / self._batch.n_samples[features]
        with np.errstate(over="ignore", invalid="ignore"):
            errors = _PER_KURTOSIS * kurtoses**2 + _PER_LIFT * lifts**2
            errors += _PER_SHIFT * shifts + _PER_STRAIN * strains
            return errors + blurs * (_PER_LOSS + _PER_LOSS_AND_KURTOSIS * kurtoses)

    def of_features(self, thetas: Floats) -> Floats:
        """Return the errors of what no plane shows: small strata, lattices and levers."""
        batch, n = self._batch, self._batch.n_samples
        values, weights, n_target = batch.pairings[:3]
        errors = LEAST_ERROR + PER_STRATUM * (n - batch.df - 1) / n
        errors += lattice_errors(
            spacings_of(values, weights[:, :n_target], batch.design), thetas, n
        )
        return (
            errors + lever_errors(levers_of(batch), thetas) if batch.region.n_nuisance else errors
        )


def lattice_errors(spacings: Floats, thetas: Floats, n_samples: Floats) -> Floats:
    """Return half of the step that the tail takes from one point of a lattice to the next."""
    return spacings * (thetas + _CENTRAL_HAZARD * np.sqrt(n_samples)) / 2


def lever_errors(levers: Levers, thetas: Floats) -> Floats:
    """Return a share of what the levers add, beyond the first order that the formula has."""
    rises = np.minimum(thetas * levers.effects, _LARGEST_EXPONENT)
    return _PER_LEVER * levers.chances * (np.expm1(rises) - rises)
