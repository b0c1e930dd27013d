"""Scorers for features with different gaps, which share their permutations."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln
from scipy.stats import rankdata

from .._utils._lanes import n_lanes
from .._utils._threads import run_tasks, slices
from .._utils._typing import Bools, Floats, Ints
from ..inputs._codes import membership, recode
from ..inputs._design import Design
from ..inputs._features import Features
from ..inputs._masked_model import MaskedModel, dots
from ..sampling._routes import Route, Shuffle, routed_sums
from ._rounding import Summands
from ._scorer import EARLY_RECYCLING, Scorer, SubsetSums, Task, width_for
from ._shares import shares
from ._side_by_side import Request, count_by_order
from ._sums import EPSILON, odds

_VALUES_AT_ONCE = 2**16


class GappyScorer(Scorer):
    """Each feature has its own model. Its residuals have length 1, and NaN in its gaps.

    Parameters
    ----------
    columns_of : callable
        From features × samples flags of the values that are there to the target's columns.
    """

    def __init__(
        self,
        features: Features,
        design: Design,
        scheme: Shuffle,
        columns_of: Callable[[Bools], Floats],
        ranks: bool,
        n_jobs: int | None,
    ) -> None:
        self._scheme, self._design = scheme, design.by_unit()

        def fit(chunk: slice) -> _Fits:
            return self._fit(features.dense(chunk), design, columns_of, ranks)

        def fill(chunk: slice) -> None:
            for whole, part in zip(fits, fit(chunk), strict=True):
                whole[chunk] = part

        n_features, first = features.n_features, fit(slice(1))
        fits = _Fits._make(np.empty((n_features, *x.shape[1:]), dtype=x.dtype) for x in first)
        run_tasks(fill, slices(n_features, _VALUES_AT_ONCE // features.n_samples), n_jobs)
        self._fits = fits
        self.tested, self.is_present = fits.tested, ~np.isnan(fits.residuals)
        self._n_gaps = np.count_nonzero(~self.is_present, axis=1)
        self._most_gaps = int(self._n_gaps[self.tested].max(initial=0))

        _, self.tile_columns, n_samples = fits.tables.shape
        self.max_width = width_for(4 * n_samples)
        self.operations, self.swap_cost = 4 * self.tile_columns * n_samples, 1
        self.recycles_from = EARLY_RECYCLING
        self._observe()

    def _fit(
        self, values: Floats, design: Design, columns_of: Callable[[Bools], Floats], ranks: bool
    ) -> "_Fits":
        if ranks:
            gaps = np.isnan(values)
            values = np.where(gaps, np.nan, rankdata(np.where(gaps, np.inf, values), axis=1))
        sizes = np.fmax.reduce(np.abs(values), axis=1, initial=0, keepdims=True)
        values = Features(np.ldexp(values, -np.frexp(sizes)[1])).by_unit(design.units).values
        is_present = ~np.isnan(values)
        model = MaskedModel(is_present, self._design, columns_of(is_present))

        residuals = model.residuals(values)
        lengths, n = np.sqrt(dots(residuals, residuals)), design.n_samples
        tested = model.is_testable & (lengths > 8 * n * EPSILON)
        lengths[~tested] = 1
        residuals /= lengths[:, None]
        # The rounding of adding up, and that which the input brought along.
        noise = EPSILON * (64 * n + 2 * math.sqrt(n) / lengths)
        squares, weights = model.by_stratum(residuals**2), model.by_stratum(model.target[0] ** 2)
        variance = np.sum(squares * weights / np.maximum(model.sizes - 1, 1), axis=1)
        tables = np.stack(model.target + model.covariates, axis=1)
        sums = np.einsum("fs,fcs->fc", residuals, tables)
        residuals[~is_present] = np.nan
        df = (np.maximum(each, 1) for each in (model.df_target, model.df_total, model.df_residual))
        return _Fits(residuals, tables, sums, tested, noise, np.where(tested, variance, 1), *df)

    @abstractmethod
    def _observe(self) -> None:
        """Set the observed scores, and their tolerance."""

    def weights(self, picks: Ints) -> Route:
        return self._scheme.route(picks, self._most_gaps)

    def scores(self, features: Ints, weights: Route) -> Floats:
        return self._scores(features, self._fits.residuals[features], weights)

    def scores_of_copies(self, features: Ints, orders: Ints, weights: Route) -> Floats:
        members, copies = self._scheme.members, self._fits.residuals[features]
        # Within each stratum, the values that are there go to the places that have one.
        shuffled, places = np.take_along_axis(copies, orders[:, members], 1), copies[:, members]
        places[~np.isnan(places)] = shuffled[~np.isnan(shuffled)]
        copies[:, members] = places
        return self._scores(features, copies, weights)

    @abstractmethod
    def _scores(self, features: Ints, residuals: Floats, route: Route) -> Floats:
        """Return the scores of these features, were these their residuals."""

    def tiles(self, n_features: int, width: int) -> Iterator[slice]:
        return slices(n_features, n_lanes(float))

    def is_two_valued(self) -> Bools:
        """Return the features whose two values choose a subset of the target's weights."""
        if self.tile_columns > 1 or self._design.target.kind == "binary":
            return np.zeros_like(self.tested)
        values, answers = self._fits.residuals, self.tested.copy()
        for samples in self._design.by_stratum():
            own = values[:, samples] if self._design.n_strata > 1 else values
            low, high = (ends.reduce(own, axis=1, keepdims=True) for ends in (np.fmin, np.fmax))
            answers &= ~np.any((low < own) & (own < high), axis=1)
        return answers

    def log_assignments(self) -> Floats:
        """Return the logarithm of how many assignments each feature's own samples have."""
        design = self._design
        labels = [design.strata, design.target.codes]
        labels += [] if design.covariates is None else list(design.covariates.T)
        cells = recode(np.column_stack(labels))
        log_factorials = gammaln(np.arange(design.n_samples + 1) + 1.0)

        def log_orders(codes: Ints) -> Floats:
            members, sums = membership(codes), np.empty(len(self.is_present))
            for chunk in slices(sums.size, _VALUES_AT_ONCE // codes.size):
                n_present = (self.is_present[chunk] @ members).astype(int)
                sums[chunk] = log_factorials[n_present].sum(axis=1)
            return sums

        # With a cell for each sample, as a continuous target has, no order is like another.
        has_ties = cells.max() + 1 < cells.size
        return log_orders(design.strata) - (log_orders(cells) if has_ties else 0)


class _Fits(NamedTuple):
    residuals: Floats
    tables: Floats
    """Features × columns × samples: the bases of the target, and then of the covariates."""
    sums: Floats
    """Features × columns: those of the residuals, under the observed labels."""
    tested: Bools
    noise: Floats
    """A bound on the rounding of a sum of residuals, with weights of length 1."""
    variance: Floats
    """That of the first column's sum, under permutation."""
    df_target: Ints
    df_total: Ints
    df_residual: Ints


class GappyLinear(GappyScorer):
    """The score is the correlation, or with several columns the share of variance explained."""

    def _observe(self) -> None:
        fits, design = self._fits, self._design
        n_covariates = 0 if design.covariates is None else design.covariates.shape[1]
        self._n_target = self.tile_columns - n_covariates
        self.has_sign = self._n_target == 1
        self._is_two_groups = design.target.kind == "binary" and not n_covariates

        sums = fits.sums[:, :, None]
        self.share = self._shares(np.arange(len(sums)), sums)[:, 0]
        self.correlation = np.sign(self.share) * np.sqrt(np.abs(self.share))
        # On these scales, features with more and with fewer samples are comparable.
        if self.tile_columns == 1:
            self.scale = np.sqrt(fits.df_total)
            self.observed, self.tolerance = sums[:, 0, 0] * self.scale, fits.noise * self.scale
        else:
            self.scale = fits.df_total / fits.df_target
            self.observed = self.share * self.scale
            self.tolerance = 8 * self.tile_columns * fits.noise * self.scale

    @property
    def model(self) -> _Fits:
        """The degrees of freedom."""
        return self._fits

    def z_scores(self, model: Any) -> Floats:
        """Return the weighted sum over its standard deviation under permutation."""
        return self.correlation / np.sqrt(np.maximum(self._fits.variance, EPSILON))

    def _shares(self, features: Ints, sums: Floats) -> Floats:
        offsets, totals = np.zeros(sums.shape[:2]), np.ones((len(sums), 1))
        return shares(sums, offsets, totals, 4 * self._fits.noise[features], self._n_target)

    def _scores(self, features: Ints, residuals: Floats, route: Route) -> Floats:
        sums = routed_sums(residuals, self._fits.tables, features, route)
        return sums[:, 0] if self.tile_columns == 1 else self._shares(features, sums)

    @cached_property
    def _sums_per_score(self) -> Floats:
        """With two groups, the sum of the group's residuals over the score."""
        return self._fits.tables[:, 0] @ self._design.target.codes

    @cached_property
    def _summands(self) -> Summands:
        return Summands.of(self._fits.residuals, np.zeros(self.tested.size), k=0)

    @cached_property
    def _n_chosen(self) -> Ints:
        """Features × strata: the samples that the group has."""
        is_chosen = self.is_present & (self._design.target.codes == 1)
        return np.ascontiguousarray(is_chosen @ membership(self._design.strata), dtype=np.int64)

    @cached_property
    def _n_needed(self) -> Ints:
        """For each stratum, how far into an order any feature may have to go for its group."""
        n_gaps = ~self.is_present @ membership(self._design.strata)
        return np.max((self._n_chosen + n_gaps)[self.tested], axis=0).astype(np.int64)

    def count(self, task: Task, lower: Floats, upper: Floats) -> Ints:
        if not self._is_two_groups:
            return super().count(task, lower, upper)
        limits = np.array([lower[task.features], upper[task.features]])
        limits *= self._sums_per_score[task.features]
        starts = self._scheme.bounds[:-1]
        bounds = np.array([starts, starts + self._n_needed], dtype=np.uint64)
        counts = np.zeros(task.features.size, dtype=np.int64)
        for begin, picks in task.blocks(self.max_width):
            request = Request(task.features, task.ranges(begin, len(picks)), limits)
            orders = self._scheme.members[self._scheme.orders(picks)]
            counts += count_by_order(self._summands, request, orders, bounds, self._n_chosen)
        return counts

    def is_subset_sum(self) -> Bools:
        return np.full(self.tested.size, self._is_two_groups)

    def subset_sums(self, features: Ints, lower: Floats, upper: Floats) -> SubsetSums:
        lower, upper = (
            limit[features] * self._sums_per_score[features] for limit in (lower, upper)
        )
        values, noise = Features(self._fits.residuals[features]), self._fits.noise[features]
        return SubsetSums(
            values, self._design.strata, self._n_chosen[features], lower, upper, noise
        )


class GappyWelch(GappyScorer):
    """The score is Welch's ``t |t| / (t² + 1)``."""

    def _observe(self) -> None:
        fits, in_group = self._fits, self._design.target.codes == 1
        self._table = (self.is_present & in_group)[:, None].astype(float)
        sizes = np.array([np.sum(self.is_present & own, axis=1) for own in (in_group, ~in_group)])
        self.tested, self._sizes = self.tested & (sizes.min(axis=0) > 1), np.maximum(sizes, 2)

        features = np.arange(self.tested.size)
        sums = [np.nan_to_num(each) @ in_group for each in (fits.residuals, fits.residuals**2)]
        noise = fits.noise * math.sqrt(in_group.size)
        pushed = np.array(sums)[:, :, None] + noise[:, None] * np.array([[[0, 1, 0]], [[0, 0, 2]]])
        scores = self._combine(features, *pushed)
        self.observed = scores[:, 0]
        moves = np.abs(scores - scores[:, :1]).sum(axis=1)
        self.tolerance = moves + noise**2 + 16 * EPSILON * np.abs(self.observed)
        self.statistic = np.sign(self.observed) * np.sqrt(odds(np.abs(self.observed)))

    def _combine(self, features: Ints, sums: Floats, squares: Floats) -> Floats:
        n_a, n_b = self._sizes[:, features, None]
        shift = sums * (1 / n_a + 1 / n_b)
        spread = shift**2 + (squares - sums**2 / n_a) / (n_a * (n_a - 1))
        spread += (1 - squares - sums**2 / n_b) / (n_b * (n_b - 1))
        return shift * np.abs(shift) / np.maximum(spread, EPSILON)

    def _scores(self, features: Ints, residuals: Floats, route: Route) -> Floats:
        planes = residuals, residuals**2
        sums, squares = (routed_sums(each, self._table, features, route)[:, 0] for each in planes)
        return self._combine(features, sums, squares)
