"""Tests of differences against 0, by flipping their signs.

Flipping the sign of d is swapping the labels in the pair (d, 0). So these are paired tests, and
share their enumeration, tails and maxima. A gap is a 0, which no flip changes.
"""

import math

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from .._utils._typing import Floats, Ints
from ..inputs._design import Design
from ..inputs._features import Features
from ..inputs._target import Target
from ..sampling._schemes import Scheme
from ._base import BaseStatistic
from ._effects import MEAN_DIFFERENCE
from ._means import StudentT
from ._products import weighted_sums
from ._ranks import Wilcoxon
from ._scorer import Scorer
from ._sums import odds

_TIE = 4 * np.finfo(float).eps
"""Differences this close, as a share of the largest value, are equal but for rounding."""


class _SignFlips(BaseStatistic):
    """A statistic of differences that are given as they are, or as pairs."""

    _needs = "differences"
    _gaps = "kept"

    def _check(self, design: Design, resampling: str, alternative: str) -> None:
        name, by_unit = f"statistic={self._name!r}", design.by_unit()
        if design.covariates is not None or resampling != "permutation":
            raise ValueError(f"{name} flips signs, and takes neither covariates nor the bootstrap.")
        if design.target.kind == "none":
            if design.n_strata > 1:
                raise ValueError(f"{name} takes strata only as pairs, with y for their two sides.")
            return
        n_paired = 2 * _pairs(by_unit).shape[1] if design.target.kind == "binary" else 0
        if n_paired < by_unit.n_samples:
            raise ValueError(
                f"{name} tests differences against 0. Pass them as X, without y. Or pass pairs as "
                "strata, with one sample or unit of each of two groups in every pair."
            )

    def _resampled(self, design: Design) -> Design:
        design = design.by_unit()
        n = design.n_samples if design.target.kind == "none" else _pairs(design).shape[1]
        target = Target(np.repeat([1, 0], n), np.arange(2), "binary", is_ordered=True)
        return Design(target, np.tile(np.arange(n), 2))

    def _can_test(self, design: Design) -> bool:
        return self._resampled(design).n_strata > 1

    def _effect_name(self, design: Design) -> str:
        return "mean" if design.target.kind == "none" else MEAN_DIFFERENCE

    def _effects(self, features: Features, design: Design) -> Floats:
        differences, sizes = _differences(features, design)
        return weighted_sums(differences, np.ones(differences.n_samples)) / np.maximum(sizes, 1)

    def _beside_zeros(self, differences: Features) -> Features:
        values = differences.values
        if differences.is_sparse:
            shape = differences.n_features, 2 * differences.n_samples
            return Features(sparse.csr_array((values.data, values.indices, values.indptr), shape))
        return Features(np.hstack([values, np.zeros_like(values)]))


class OneSample(_SignFlips):
    """The one-sample t statistic."""

    _name = "one_sample"

    def _bind(
        self, features: Features, design: Design, scheme: Scheme, n_jobs: int | None
    ) -> Scorer:
        differences, sizes = _differences(features, design)
        pairs = self._beside_zeros(differences)
        scorer = StudentT()._bind(pairs, self._resampled(design), scheme, n_jobs)
        if design.target.kind != "none":
            scorer.tolerance = scorer.tolerance + _rounding_of_pairs(features, design, differences)
        scorer.tested = scorer.tested & (sizes > 1)
        share = np.abs(scorer.share) * differences.n_samples / np.maximum(sizes, 1)
        scorer.statistic = np.sign(scorer.share) * np.sqrt(odds(share) * np.maximum(sizes - 1, 1))
        return scorer


class SignedRank(_SignFlips):
    """Wilcoxon's signed-rank sum as a z-score, with mid-ranks. Zeros are left out."""

    _name = "signed_rank"

    def _bind(
        self, features: Features, design: Design, scheme: Scheme, n_jobs: int | None
    ) -> Scorer:
        (differences, sizes), blocks = _differences(features, design), []
        is_given = design.target.kind == "none" and design.units is None
        for chunk in features.chunks(width=features.n_samples):
            noise = _TIE * np.fmax.reduce(np.abs(features.dense(chunk)), 1, initial=0)[:, None]
            values = differences.dense(chunk)
            ranks = _signed_ranks(values, 0 * noise if is_given else noise)
            blocks.append(sparse.csr_array(ranks) if features.is_sparse else ranks)
        stack = sparse.vstack if features.is_sparse else np.vstack
        pairs = self._beside_zeros(Features.from_matrix(stack(blocks).T))
        scorer = _RankedAlready()._bind(pairs, self._resampled(design), scheme, n_jobs)
        scorer.tested = scorer.tested & (sizes > 1)
        return scorer


class _RankedAlready(Wilcoxon):
    _uses_ranks = False


def _pairs(design: Design) -> Ints:
    """Return the samples of the first group over those of the second, a column for each pair."""
    labels, strata = design.target.codes, design.strata
    is_pair = (np.bincount(strata) == 2) & (np.bincount(strata, labels) == 1)
    order = np.lexsort((strata, labels))
    return order[is_pair[strata[order]]].reshape(2, -1)


def _differences(features: Features, design: Design) -> tuple[Features, Ints]:
    """Return the differences, with 0 for those that are missing, and how many are not."""
    features = features.by_unit(design.units)
    if design.target.kind != "none":
        first, second = _pairs(design.by_unit())
        features = Features.from_matrix((features.values[:, second] - features.values[:, first]).T)
    gaps = np.searchsorted(features.indptr, np.flatnonzero(np.isnan(features.stored)), "right") - 1
    sizes = features.n_samples - np.bincount(gaps, minlength=features.n_features)
    return features.with_stored(np.nan_to_num(features.stored)), sizes


def _rounding_of_pairs(features: Features, design: Design, differences: Features) -> Floats:
    """Bound what the rounding of the paired values does to the standardised sum of differences."""
    bounds = np.empty(features.n_features)
    for chunk in features.chunks(width=features.n_samples):
        magnitude = np.nansum(
            np.abs(features.rows(chunk).by_unit(design.units).dense(slice(None))), axis=1
        )
        length = np.linalg.norm(differences.dense(chunk), axis=1)
        bounds[chunk] = _TIE * magnitude / np.where(length > 0, length, np.inf)
    return bounds / math.sqrt(differences.n_samples)


def _signed_ranks(values: Floats, noise: Floats) -> Floats:
    """Return each row's signed mid-ranks. Sizes within its `noise` of each other tie."""
    order = np.argsort(np.abs(values), axis=1)
    rising = np.take_along_axis(np.abs(values), order, axis=1)
    classes = np.empty_like(order)
    is_new = np.diff(rising, axis=1, prepend=0) > noise
    np.put_along_axis(classes, order, np.cumsum(is_new, axis=1), axis=1)
    n_zeros = np.sum(classes == 0, axis=1, keepdims=True)
    return np.sign(values) * (classes > 0) * (rankdata(classes, axis=1) - n_zeros)
