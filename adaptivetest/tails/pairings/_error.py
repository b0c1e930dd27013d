"""The error of the formula: a sum of terms, one for each way in which it is known to fail.

The form of each term comes from the expansion. The weights come from a quantile regression on exact
laws and on long runs of draws, rounded up. ``benchmarks/audit`` holds them against other laws.
"""

from typing import NamedTuple

import numpy as np

from ..._utils._typing import Floats, Ints
from ._batch import Batch, Binned
from ._grain import grains
from ._levers import levers_of

_LEAST = 0.005
_PER_KURTOSIS, _PER_LIFT, _PER_SHIFT, _PER_STRAIN = 0.05, 0.05, 0.3, 0.002
_PER_LOSS, _PER_LOSS_AND_KURTOSIS = 0.05, 1.5
_PER_STRATUM, _PER_LEVER = 1.0, 0.2
_CENTRAL_HAZARD = 0.8
"""The normal density over its tail, at 0. Further out, that is θ in standard deviations."""
_LARGEST_EXPONENT = 100
_MOST_COARSE_LEVELS = 200
"""A target with more distinct values has too fine a lattice to matter."""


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
        errors = _LEAST + _PER_STRATUM * (n - batch.df - 1) / n
        # Half of the step that the tail takes from one point of a lattice to the next.
        errors += self._spacings() * (thetas + _CENTRAL_HAZARD * np.sqrt(n)) / 2
        if batch.region.n_nuisance:
            effects, chances = levers_of(batch)
            rises = np.minimum(thetas * effects, _LARGEST_EXPONENT)
            errors += _PER_LEVER * chances * (np.expm1(rises) - rises)
        return errors

    def _spacings(self) -> Floats:
        """Return those of the lattice that the target's sum lies on, if both sides lie on one."""
        batch, strata = self._batch, self._batch.design.strata
        n_levels = batch.design.target.levels.size
        if batch.region.n_target > 1:
            # The length of several sums has a finer lattice than each.
            of_rows = 1 / np.sqrt(batch.n_samples) / batch.region.n_target
        elif n_levels <= _MOST_COARSE_LEVELS:
            of_rows = grains(batch.weights[:, 0], batch.is_present, strata)
        else:
            return np.zeros(batch.n_features)
        return of_rows * grains(batch.planes[:, 0], batch.is_present, strata)
