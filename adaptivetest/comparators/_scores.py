"""Efficient scores of tests, made for a few tests at a time and whitened."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr

from .._utils._threads import run_tasks, slices
from .._utils._typing import Array, Floats, Ints
from ..inputs._design import Design, membership
from ..inputs._features import Features
from ._null_models import NullModel


@dataclass(frozen=True)
class Scores:
    """`of(tests)` gives tests × components × subjects scores, the paper's U_ji."""

    of: Callable[[Ints], Floats]
    n_tests: int
    n_components: int
    n_subjects: int

    def chunks(self, n_tests: int) -> list[slice]:
        """Cut tests into runs whose scores take a few megabytes."""
        return list(slices(n_tests, min(512, 2**19 // (self.n_components * self.n_subjects))))

    def whitened(self, tests: Ints) -> tuple[Floats, Ints]:
        """Return ``V^(-1/2) U``, whose sums over subjects are z-scores, and the rank of V."""
        scores = self.of(tests)
        sizes = np.sqrt(np.einsum("tci,tci->tc", scores, scores))
        scores = scores / np.where(sizes > 0, sizes, 1)[:, :, None]
        if self.n_components == 1:
            return scores, np.count_nonzero(sizes, axis=1)
        values, vectors = np.linalg.eigh(scores @ scores.transpose(0, 2, 1))
        kept = values > 1e-10
        roots = kept / np.sqrt(np.where(kept, values, 1))
        return (vectors * roots[:, None, :]).transpose(0, 2, 1) @ scores, kept.sum(axis=1)

    def observed(self, n_jobs: int | None) -> tuple[Floats, Ints]:
        """Return the root of each T_j, with its sign if it has one, and the degrees of freedom."""
        roots, df = np.empty(self.n_tests), np.empty(self.n_tests, dtype=np.int64)

        def work(chunk: slice) -> None:
            whitened, df[chunk] = self.whitened(np.arange(chunk.start, chunk.stop))
            roots[chunk] = root_of(whitened.sum(axis=2, keepdims=True))[:, 0]

        run_tasks(work, self.chunks(self.n_tests), n_jobs)
        return roots, df


def root_of(z: Floats) -> Floats:
    """Return the length of tests × components × replicates z-scores, or the one z-score."""
    return z[:, 0] if z.shape[1] == 1 else np.sqrt(np.einsum("tcr,tcr->tr", z, z))


def pvalues_of(turned: Floats, df: Ints | int, two_sided: bool) -> Floats:
    """Return the asymptotic p-values of roots that were turned so that larger is more extreme."""
    pvalues = chdtrc(df, turned**2) if two_sided else ndtr(-turned)
    return np.maximum(pvalues, np.finfo(float).tiny)


def cutoffs_of(turned: Floats, df: Ints, kinds: Ints) -> Floats:
    """Return the root that is as extreme as each test's, for each number of degrees of freedom."""
    if kinds.size == 1:
        return turned[:, None].copy()
    equivalent = np.sqrt(chdtri(kinds, pvalues_of(turned, df, True)[:, None]))
    return np.where(df[:, None] == kinds, turned[:, None], equivalent)


def subjects_of(design: Design) -> Ints | None:
    """Return the groups of samples whose scores are added up, since they are not independent."""
    if design.n_samples < 10 * design.n_strata and design.n_strata > 1:
        return design.strata  # A small stratum's own intercept ties its samples' scores together.
    return design.units


@dataclass(frozen=True)
class FeatureTests:
    """A test for each feature, or for the window around it."""

    features: Features
    model: NullModel
    genotypic: bool
    window: int

    def _rows(self, tests: Ints, classes: list[int]) -> Floats:
        """Return the predictors of these tests, one after another."""
        # At the ends a window repeats its last feature, which adds nothing to the rank.
        members = tests[:, None] + np.arange(self.window) - (self.window - 1) // 2
        x = self.features.dense(np.clip(members, 0, self.features.n_features - 1).reshape(-1))
        if self.genotypic:
            x = np.where(np.isnan(x[:, None]), np.nan, x[:, None] == np.array(classes)[:, None])
        return _filled(x.reshape(-1, self.features.n_samples))

    def scores(self, subjects: Ints | None) -> Scores:
        """Return the scores, added up within subjects."""
        adder = None if subjects is None else membership(subjects)

        def scores_of(tests: Ints) -> Floats:
            scores = self.model.efficient_scores(self._rows(tests, [1, 2]))
            if adder is not None:
                scores = scores.reshape(-1, scores.shape[-1]) @ adder
            return scores.reshape(tests.size, -1, scores.shape[-1])

        shape = scores_of(np.zeros(1, dtype=int)).shape
        return Scores(scores_of, self.features.n_features, *shape[1:])

    def unreliable(self, tests: Ints) -> Ints:
        """Return those of the tests whose variance is badly understated."""
        flags = np.zeros(tests.size, dtype=bool)
        for chunk in slices(tests.size, 2**17 // (self.window * self.features.n_samples)):
            rows = self.model.understates_variance(self._rows(tests[chunk], [0, 1, 2]))
            flags[chunk] = rows.reshape(chunk.stop - chunk.start, -1).any(axis=1)
        return tests[flags]


def _filled(x: Array) -> Floats:
    """Give a missing value its feature's mean, where it says nothing either way."""
    gaps = np.isnan(x)
    if not gaps.any():
        return x
    x = x - np.nan_to_num(np.fmax.reduce(x, axis=1, keepdims=True))
    n_there = np.maximum(np.sum(~gaps, axis=1, keepdims=True), 1)
    return np.where(gaps, np.nansum(x, axis=1, keepdims=True) / n_there, x)
