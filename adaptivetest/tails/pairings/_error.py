"""The error of the formula: a sum of terms, one for each way in which it is known to fail.

The form of each term comes from the expansion. The weights come from a quantile regression on exact
laws and on long runs of draws, rounded up. ``benchmarks/audit`` holds them against other laws.

Where the values or the target have heavy tails, a second sum is fitted to shuffles of hundreds to
thousands of samples. The error is then the larger of the two.
"""

from typing import NamedTuple

import numpy as np

from ..._utils._typing import Floats, Ints
from ...inputs._codes import membership
from ._batch import Batch, Binned
from ._grain import spacings_of
from ._heavy_tails import CENTRAL_HAZARD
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
_LARGEST_EXPONENT = 100
MOST_THETA = 20
"""A plane that needs over so many times the θ of normal data is as good as out of reach."""
_AT_THE_LIMIT = 0.999
"""A θ over this share of its limit has been stopped by it."""
_PER_LATER_PEAK, _PER_BINNING_BIAS, _PER_CORRECTION, _PER_HEAVY_KURTOSIS = 0.8, 1.5, 4.0, 0.3
_PER_ANISOTROPY, _PER_ANISOTROPY_AND_DIMENSION = 0.05, 0.45
_USUAL_ANISOTROPY = 0.25
"""Normal values stay under this at the poles that matter."""


class Symptoms(NamedTuple):
    """What shows, at each plane, how far the tilted law is from normal."""

    thetas: Floats
    signed_roots: Floats
    """w, the tail's depth in standard deviations."""
    lifts: Floats
    kurtoses: Floats
    """The items' fourth moments over the squared variance: one over how many are still free."""
    jumps: Floats
    """The share of the variance that hangs on one pair, as of two outliers. It makes two modes."""
    shifts: Floats
    strains: Floats
    """The trace of ``(S⁻¹ - I)²``, which grows without limit as the peak flattens."""
    later_peaks: Floats
    binned_variances: Floats
    """These two are the measures of `_heavy_tails`, or 0 where the tails are not heavy."""


class ErrorModel:
    """The relative errors of a batch's tails."""

    def __init__(self, batch: Batch, binned: Binned) -> None:
        self._batch, self._losses = batch, binned.losses
        self._has_heavy_tails = binned.has_heavy_tails
        rows = np.linalg.norm(batch.weights[:, : batch.region.n_target], axis=1).max(axis=1)
        largest_pairs = rows * np.abs(batch.values).max(axis=1)
        reaches = largest_pairs / (batch.region.levels + 1 / np.sqrt(batch.n_samples))
        self._leaps = np.minimum(reaches**3, _MOST_LEAP)
        """A jump counts for more if the largest pair alone comes near the level."""

    def of_planes(self, features: Ints, symptoms: Symptoms) -> Floats:
        """Return the errors of the expansion and of binning, with the shape (planes,)."""
        with np.errstate(all="ignore"):
            errors = self._of_any_tails(features, symptoms)
            if (is_heavy := self._has_heavy_tails[features]).any():
                # Each model is of the whole error, but `of_features` adds the least error to this.
                of_heavy_tails = self._of_heavy_tails(features, symptoms) - LEAST_ERROR
                errors = np.where(is_heavy, np.maximum(errors, of_heavy_tails), errors)
        # A tilt that stops short of its plane gives a bound on the tail, and no estimate.
        limits = MOST_THETA * self._batch.normal_thetas[features]
        return np.where(symptoms.thetas > _AT_THE_LIMIT * limits, np.inf, errors)

    def _of_any_tails(self, features: Ints, symptoms: Symptoms) -> Floats:
        thetas, _, lifts, kurtoses, jumps, shifts, strains, *_ = symptoms
        blurs = self._losses[features] * thetas**2 / self._batch.n_samples[features]
        errors = _PER_KURTOSIS * kurtoses**2 + _PER_LIFT * lifts**2 + _PER_JUMP * jumps**3
        errors += self._leaps[features] * jumps
        errors += _PER_SHIFT * shifts + _PER_STRAIN * strains
        return errors + blurs * (_PER_LOSS + _PER_LOSS_AND_KURTOSIS * kurtoses)

    def _of_heavy_tails(self, features: Ints, symptoms: Symptoms) -> Floats:
        """Return the errors where a few of many samples decide the sum.

        The saddlepoint's correction to w is ``log(u / w) / w``. It is large where an outlier has
        gone nearly as far as it can. Binning lowers the tail's logarithm by ``θ² U / 2``, for the
        variance U within classes, and stretching the classes raises it by ``θ level loss / 2``.
        For normal values those cancel. Several sums take the later peaks alone: `of_poles` has the
        rest of their error.
        """
        region, thetas = self._batch.region, symptoms.thetas
        # The length of several sums has finer steps than each.
        errors = _PER_LATER_PEAK * symptoms.later_peaks / region.n_target
        if region.n_target > 1:
            return errors
        errors += _PER_HEAVY_KURTOSIS * symptoms.kurtoses**2
        errors += _PER_CORRECTION * (symptoms.lifts / symptoms.signed_roots) ** 2
        lost = thetas**2 * symptoms.binned_variances / 2
        restored = thetas * region.levels[features] * self._losses[features] / 2
        return errors + _PER_BINNING_BIAS * np.abs(lost - restored)

    def of_poles(self, features: Ints, thetas: Floats, anisotropies: Floats) -> Floats:
        """Return the errors of integrating over the poles of k sums, with the shape (planes,).

        `anisotropies` are how far θ's departure from normal theory moves each logarithm. That is
        the first term of a series in ``k / (θ level)``. With many groups and an ordinary p-value
        this ratio is about a half, and the next term matters.
        """
        region, sizes = self._batch.region, np.abs(anisotropies)
        ratios = region.n_target / (thetas * region.levels[features])
        next_terms = _PER_ANISOTROPY_AND_DIMENSION * (sizes - _USUAL_ANISOTROPY) * ratios
        return np.maximum(_PER_ANISOTROPY * sizes, next_terms)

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
    return _PER_STEP * spacings * (thetas + CENTRAL_HAZARD * np.sqrt(n_samples))


def lever_errors(levers: Levers, thetas: Floats) -> Floats:
    """Return a share of what the levers add, beyond the first order that the formula has."""
    rises = np.minimum(thetas * levers.effects, _LARGEST_EXPONENT)
    return _PER_LEVER * levers.chances * (np.expm1(rises) - rises)
