"""The error of the formula: a sum of terms, one for each way in which it is known to fail.

The form of each term comes from the expansion. The weights come from a quantile regression on exact
laws and on long runs of draws, rounded up. ``benchmarks/audit`` holds them against other laws.
"""

from typing import NamedTuple

import numpy as np

from ..._utils._typing import Floats, Ints
from ...inputs._codes import membership
from ._batch import Batch, Binned
from ._grain import spacings_of
from ._levers import Levers, levers_of

LEAST_ERROR, PER_STRATUM = 0.005, 1.0
_PER_KURTOSIS, _PER_LIFT, _PER_SHIFT, _PER_STRAIN = 0.05, 0.05, 0.3, 0.002
_PER_LOSS, _PER_LOSS_AND_KURTOSIS = 0.05, 1.5
_PER_JUMP, _PER_LEVER = 15.0, 0.3
_MOST_LEAP = 2.0
_USUAL_THETA, _PER_EXCESS = 1.5, 0.2
"""A θ over so many times that of normal data shows an outlier that has gone as far as it can.
Each row that it could go to instead may have a peak of its own."""
_PER_STEP = 0.7
"""A smooth formula falls short by half a step. The rest is for the other terms' scatter."""
_CENTRAL_HAZARD = 0.8
"""The normal density over its tail, at 0. Further out, that is θ in standard deviations."""
_LARGEST_EXPONENT = 100


class Symptoms(NamedTuple):
    """What shows, at each plane, how far the tilted law is from normal."""

    thetas: Floats
    lifts: Floats
    kurtoses: Floats
    """The items' fourth moments over the squared variance: one over how many are still free."""
    jumps: Floats
    """The share of the variance that hangs on one pair, as of two outliers. It makes two modes."""
    shifts: Floats
    strains: Floats
    """The trace of ``(S⁻¹ - I)²``, which grows without limit as the peak flattens."""


class ErrorModel:
    """The relative errors of a batch's tails."""

    def __init__(self, batch: Batch, binned: Binned) -> None:
        self._batch, self._losses = batch, binned.losses
        rows = np.linalg.norm(batch.weights[:, : batch.region.n_target], axis=1).max(axis=1)
        largest_pairs = rows * np.abs(batch.values).max(axis=1)
        reaches = largest_pairs / (batch.region.levels + 1 / np.sqrt(batch.n_samples))
        self._leaps = np.minimum(reaches**3, _MOST_LEAP)
        """A jump counts for more if the largest pair alone comes near the level."""

    def of_planes(self, features: Ints, symptoms: Symptoms) -> Floats:
        """Return the errors of the expansion, and of binning."""
        thetas, lifts, kurtoses, jumps, shifts, strains = symptoms
        blurs = self._losses[features] * thetas**2 / self._batch.n_samples[features]
        with np.errstate(over="ignore", invalid="ignore"):
            errors = _PER_KURTOSIS * kurtoses**2 + _PER_LIFT * lifts**2 + _PER_JUMP * jumps**3
            errors += self._leaps[features] * jumps
            errors += _PER_SHIFT * shifts + _PER_STRAIN * strains
            return errors + blurs * (_PER_LOSS + _PER_LOSS_AND_KURTOSIS * kurtoses)

    def of_features(self, thetas: Floats) -> Floats:
        """Return the errors of what no plane shows: small strata, lattices and levers."""
        batch, n = self._batch, self._batch.n_samples
        values, weights, n_target = batch.pairings[:3]
        spacings = spacings_of(values, weights[:, :n_target], batch.design)
        errors = LEAST_ERROR + PER_STRATUM * (self._smallness() - 1 / n)
        errors += lattice_errors(spacings, thetas, n)
        if batch.region.n_nuisance:
            excesses = np.maximum(thetas / (_USUAL_THETA * batch.normal_thetas), 1)
            errors += lever_errors(levers_of(batch), thetas) + _PER_EXCESS * np.log(excesses)
        return errors

    def _smallness(self) -> Floats:
        """Return the mean of one over the strata's sizes, weighted by their share of the sum."""
        batch, by_stratum = self._batch, membership(self._batch.design.strata)
        if batch.design.n_strata == 1:
            return 1 / batch.n_samples
        sizes = np.maximum(batch.is_present @ by_stratum, 1)
        of_rows = np.sum(batch.weights[:, : batch.region.n_target] ** 2, axis=1) @ by_stratum
        variances = of_rows * (batch.values**2 @ by_stratum) / sizes + np.finfo(float).tiny
        return np.sum(variances / sizes, axis=1) / variances.sum(axis=1)


def lattice_errors(spacings: Floats, thetas: Floats, n_samples: Floats) -> Floats:
    """Return a share of the step that the tail takes from one point of a lattice to the next."""
    return _PER_STEP * spacings * (thetas + _CENTRAL_HAZARD * np.sqrt(n_samples))


def lever_errors(levers: Levers, thetas: Floats) -> Floats:
    """Return a share of what the levers add, beyond the first order that the formula has."""
    rises = np.minimum(thetas * levers.effects, _LARGEST_EXPONENT)
    return _PER_LEVER * levers.chances * (np.expm1(rises) - rises)
