"""The linear model behind t, F, the correlations and the rank tests.

Each of them orders resamples by the share of a feature's variance that the target explains, once
strata and covariates have had theirs.
"""

from abc import abstractmethod
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from .._utils._typing import Bools, Floats, Ints
from ..inputs._codes import membership
from ..inputs._design import Design
from ..inputs._features import Features
from ..inputs._model import Model
from ..inputs._variances import warn_of_variances
from ..sampling._schemes import Scheme
from ._alternatives import SIDES
from ._base import BaseStatistic, Findings
from ._effects import MEAN_DIFFERENCE, slopes
from ._gappy import GappyLinear
from ._rounding import Summands
from ._scorer import Scorer, SubsetSums, Task
from ._shares import shares
from ._side_by_side import (
    FEWEST_FEATURES,
    FEWEST_RESAMPLES,
    MOST_SAMPLES,
    WIDTH,
    Request,
    count_by_table,
    count_maxima,
)
from ._subsets import has_two_values, sums_of_values, sums_of_weights
from ._sums import SumScorer
from ._values import Values, prepare


class LinearScorer(SumScorer):
    """A scorer that knows the observed fit."""

    share: Floats
    """The share of variance explained: r², with the sign of r if the target is one column."""

    @property
    def correlation(self) -> Floats:
        """The correlation r with a target of one column."""
        return np.sign(self.share) * np.sqrt(np.abs(self.share))

    def z_scores(self, model: Model) -> Floats:
        """Return the weighted sum, less its mean, over its standard deviation under permutation."""
        if self.design.n_strata == 1:
            return self.correlation * np.sqrt(model.df_total)
        df = np.maximum(np.bincount(self.design.strata) - 1, 1)[self.design.strata, None]
        variance = self.moments(model.target**2 / df).spread[:, 0]
        ratio = np.divide(self.total, variance, out=np.zeros_like(variance), where=variance > 0)
        return self.correlation * np.sqrt(np.abs(ratio))


class _Projection(LinearScorer):
    """One column, permuted: only the weighted sum changes, so it is the score."""

    def __init__(self, values: Values, design: Design, scheme: Scheme, model: Model) -> None:
        is_highest = model.columns == model.columns.max()
        self._is_two_groups = np.all(is_highest | (model.columns == model.columns.min()))
        table = 1.0 * is_highest if self._is_two_groups else model.target
        super().__init__(values, design, scheme, table, label_noise=model.label_noise)
        self.centre = self.offsets[:, 0]
        if self._is_two_groups and design.n_strata == 1:
            self.group_size = int(table.sum())
        spread = np.sum(design.centred(table) ** 2)
        self.scale = 1 / np.sqrt(spread * np.where(self.tested, self.total, 1))
        self.observe()
        self.share = self.observed * np.abs(self.observed)

        self._labels_of: Any = None
        if self._is_two_groups and not self.features.is_sparse and len(table) <= MOST_SAMPLES:
            self._labels_of = scheme.weigher(table.astype(np.uint8))

    def combine(self, features: Ints, *sums: Floats) -> Floats:
        return sums[0][:, 0]

    @cached_property
    def _summands(self) -> Summands:
        k = int(self._tables[0].sum())
        return Summands.of(self.features.values, np.asarray(self.centre) / k, k)

    def _suits_tables(self, n_features: int, width: int) -> bool:
        is_enough = n_features >= FEWEST_FEATURES and width >= FEWEST_RESAMPLES
        return is_enough and self._labels_of is not None

    def task_width(self, n_features: int) -> int:
        return max(super().task_width(n_features), WIDTH * self._suits_tables(n_features, WIDTH))

    def count(self, task: Task, lower: Floats, upper: Floats) -> Ints:
        if not self._suits_tables(task.features.size, task.stop.max() - task.start.min()):
            return super().count(task, lower, upper)
        counts = np.zeros(task.features.size, dtype=np.int64)
        limits = np.array([lower[task.features], upper[task.features]])
        for begin, picks in task.blocks(WIDTH):
            request = Request(task.features, task.ranges(begin, len(picks)), limits)
            counts += count_by_table(self._summands, request, self._labels_of(picks)[:, 0])
        return counts

    def step_down_width(self, n_features: int) -> int:
        return WIDTH if self._suits_tables(n_features, WIDTH) else self.max_width

    def step_down(self, features: Ints, picks: Ints, alternative: str) -> Ints | None:
        if not self._suits_tables(features.size, WIDTH):
            return None
        labels, everyone = self._labels_of(picks)[:, 0], np.tile([[0], [len(picks)]], features.size)
        limits = np.array(self.limits(alternative))[:, features]
        own = count_by_table(self._summands, Request(features, everyone, limits), labels)
        # Among tied statistics, the cutoffs differ by their tolerances.
        cutoffs = np.minimum.accumulate(self.cutoffs(alternative)[features][::-1])[::-1].copy()
        scoring = (
            np.asarray(self.centre)[features],
            np.asarray(self.scale)[features],
            SIDES[alternative],
        )
        maxima = count_maxima(self._summands, features, *scoring, cutoffs, labels)
        return np.column_stack([own, maxima])

    def is_subset_sum(self) -> Bools:
        if self._is_two_groups:
            return np.ones(self.tested.size, dtype=bool)
        return has_two_values(self.features, self.design.strata)

    def subset_sums(self, features: Ints, lower: Floats, upper: Floats) -> SubsetSums:
        describe = sums_of_values if self._is_two_groups else sums_of_weights
        strata = self.design.strata
        values, n_chosen = describe(self.features.rows(features), self._tables[0][:, 0], strata)
        limits = lower[features], upper[features]
        return SubsetSums(values, strata, n_chosen, *limits, self.value_noise[features])


class _Regression(LinearScorer):
    """The general case, in which the score is the share itself.

    With covariates their residuals are permuted, and the whole model is fitted again (Freedman
    and Lane, 1983). A bootstrap resample has strata means and a variance of its own.
    """

    def __init__(self, values: Values, design: Design, scheme: Scheme, model: Model) -> None:
        self._n_target, self._covariates = model.df_target, model.covariates
        self.has_sign = model.df_target == 1
        nuisance, ones = model.covariates, None
        if not scheme.keeps_values:
            nuisance = membership(design.strata).toarray() / np.sqrt(np.bincount(design.strata))
            ones = np.ones((design.n_samples, 1))
        table = np.hstack([model.target, nuisance])
        super().__init__(values, design, scheme, table, ones, model.label_noise)
        if self._covariates.size:
            self._slopes = self.features.values @ self._covariates
            self.total = self.total - np.sum(self._slopes**2, axis=1)
            self.tested = self.total > self.floor
        self.observe()
        self.share = self.observed

    def weights(self, picks: Ints) -> Any:
        return self._with_overlap(super().weights(picks))

    def _with_overlap(self, weights: list[Floats]) -> list[Floats]:
        if not self._covariates.size:
            return weights
        return [weights[0], np.tensordot(self._covariates, weights[0], (0, 0))]

    def sums(self, features: Ints, weights: Any) -> list[Floats]:
        sums = super().sums(features, weights)
        if self._covariates.size:
            # These become the sums of the residuals, which would not be sparse.
            overlap = (weights if len(weights) == 2 else self._with_overlap(weights))[1]
            sums[0] -= np.tensordot(self._slopes[features], overlap, 1)
        return sums

    def _plane_rows(self, features: Ints) -> list[Floats]:
        rows = super()._plane_rows(features)
        if self._covariates.size:
            # Row by row, so that the rounding does not depend on which features come together.
            rows[0] = rows[0] - np.einsum("fc,sc->fs", self._slopes[features], self._covariates)
        return rows

    def combine(self, features: Ints, *sums: Floats) -> Floats:
        totals = self.totals(features, sums)
        return shares(sums[0], self.offsets[features], totals, self.floor[features], self._n_target)


class LinearStatistic(BaseStatistic):
    """A statistic of the linear model. A subclass gives the target's columns and a formula."""

    _uses_ranks: ClassVar[bool] = False
    _columns_are_relative: ClassVar[bool] = False
    """Whether a sample's weight depends on the other samples, as a rank does."""
    _gaps = "shared"

    def _columns(self, design: Design) -> Floats:
        """Return the samples × columns form of the target: by default, group indicators."""
        return design.target.indicators[:, 1:]

    @abstractmethod
    def _from_fit(self, scorer: LinearScorer, model: Model) -> Floats:
        """Return the statistic to report."""

    def _effect_name(self, design: Design) -> str:
        return MEAN_DIFFERENCE if design.target.kind == "binary" else ""

    def _effects(self, features: Features, design: Design) -> Floats:
        return slopes(features, design)

    def _warn_of_data(self, findings: Findings) -> None:
        warn_of_variances(findings.table, findings.design, findings.nulls, self._uses_ranks)

    def _columns_with_gaps(self, design: Design, is_present: Bools) -> Floats:
        """Return the columns: for each feature, if they depend on which samples there are."""
        if not self._columns_are_relative:
            return self._columns(design)
        columns = np.zeros((*is_present.shape, 1))
        for own, flags in zip(columns, is_present, strict=True):
            if flags.any():
                own[flags] = self._columns(design.take(flags))
        return columns

    def _bind_with_gaps(
        self, features: Features, design: Design, scheme: Any, n_jobs: int | None
    ) -> Scorer:
        columns_of = partial(self._columns_with_gaps, design.by_unit())
        scorer: Any = GappyLinear(features, design, scheme, columns_of, self._uses_ranks, n_jobs)
        scorer.statistic = self._from_fit(scorer, scorer.model)
        return scorer

    def _can_test(self, design: Design) -> bool:
        return design.is_resamplable and Model(design, self._columns(design)).is_testable

    def _bind(
        self, features: Features, design: Design, scheme: Scheme, n_jobs: int | None
    ) -> LinearScorer:
        values = prepare(features, design, ranks=self._uses_ranks, n_jobs=n_jobs)
        design = design.by_unit()
        model = Model(design, self._columns(design))
        is_plain = model.columns.shape[1] == 1 and scheme.keeps_values and not model.covariates.size
        scorer = (_Projection if is_plain else _Regression)(values, design, scheme, model)
        scorer.statistic = self._from_fit(scorer, model)
        return scorer
