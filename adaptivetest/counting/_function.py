"""Count with a Python function, calling it only for the resamples that are wanted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._utils._streams import FUNCTION_PROBES
from .._utils._threads import slices
from .._utils._typing import Array, Floats, Ints
from ..inputs._checksums import checksums
from ..inputs._design import Design
from ..inputs._features import Features
from ..sampling._schemes import Scheme
from ._abilities import IsOpaque, ScoresOrders
from ._centre import is_one_signed, null_centres
from ._scorer import Data, Limits, Scorer
from ._workload import Task, Workload

_WIDTH = 64
_SURE_DECIMALS = 5
_COUPLED_SHARE = 1e-4
"""A statistic that moves by a smaller share of its size may do so by rounding, as in float32."""
_CENTRED_FEATURES = 5
"""So many features show whether the function is centred on 0."""
_CALL_COST = 500
"""The time of a call to a plain NumPy function, where updating a sum takes 1."""
_FEATURES_PER_CALL = 20
"""Most resamples come in late rounds, where a vectorised call serves about so many features."""
_VALUES_PER_COST = 3
"""A vectorised function gets through so many values in that time."""


@dataclass(frozen=True)
class Evaluator:
    """The function with its design: small, since it travels to a worker with every task."""

    function: Callable[..., Any]
    name: str
    vectorized: bool
    design: Design
    scheme: Scheme

    def resamples(self, picks: Ints) -> Iterator[tuple[Ints | slice, Array]]:
        """Yield the samples to take, and their target, for each row of picks."""
        target = self.design.target
        if not self.scheme.keeps_values:
            for samples in picks[:, np.argsort(self.scheme.slots)]:
                yield samples, target.values
            return
        codes = self.scheme.weigher(self.design.by_unit().target.codes[:, None])(picks)[:, 0]
        for labels in (codes if self.design.units is None else codes[self.design.units]).T:
            yield slice(None), target.levels[labels]

    def __call__(self, rows: Floats, y: Array) -> Floats:
        """Return the statistic of each row. The function gets copies, which it may change."""
        function = self.function
        if self.vectorized:
            return self._checked(function(rows.T.copy(order="F"), y.copy()), len(rows))
        return self._checked([function(row.copy(), y.copy()) for row in rows], len(rows))

    def _checked(self, answer: Any, n_features: int) -> Floats:
        try:
            values = np.asarray(answer)
        except ValueError:
            values = np.empty(0, dtype=object)
        if values.shape not in ((n_features,), (n_features, 1)) or values.dtype.kind not in "biuf":
            found = answer if self.vectorized else answer[0]
            raise ValueError(
                f"The statistic {self.name!r} must return one real number for each "
                f"feature, but returned {found!r:.100}."
            )
        return values.reshape(-1).astype(float)

    def count(self, task: Task, rows: Floats, lower: Floats, upper: Floats) -> tuple[Task, Ints]:
        """Return the task with its counts."""
        counts = np.zeros(len(rows), dtype=np.int64)
        for begin, picks in task.blocks(_WIDTH):
            for index, (samples, y) in enumerate(self.resamples(picks), begin):
                wanted = np.flatnonzero((task.start <= index) & (index < task.stop))
                if wanted.size:
                    scores = self(rows[wanted][:, samples], y)
                    # Written this way round, NaN is extreme.
                    counts[wanted] += ~((lower[wanted] < scores) & (scores < upper[wanted]))
        return task, counts


class FunctionScorer(Scorer, IsOpaque, ScoresOrders):
    """The score is the function's value."""

    def __init__(
        self,
        data: Data,
        function: Callable[..., Any],
        name: str,
        *,
        vectorized: bool,
        in_workers: bool = True,
    ) -> None:
        """Take a function as `Statistic` does. `name` is for messages."""
        if data.design.units is not None and not data.scheme.keeps_values:
            raise ValueError("units with a statistic of your own need resampling='permutation'.")
        self._evaluate = evaluate = Evaluator(function, name, vectorized, data.design, data.scheme)
        self._features = features = data.features
        self.workload = Workload(
            operations=np.inf,
            max_width=_WIDTH,
            task_features=max(8, 2**20 // features.n_samples) if vectorized else 16,
            runs_on="processes" if in_workers else "caller",
        )
        probes = list(self._evaluate.resamples(evaluate.scheme.draw(0, 5, FUNCTION_PROBES)))
        self.statistic = np.full(features.n_features, np.nan)
        self.tolerance = np.zeros(features.n_features)
        self._is_one_signed = np.zeros(features.n_features, dtype=bool)
        self.checksum = checksum = np.zeros(features.n_features, dtype=np.uint64)
        self.is_coupled = False
        for chunk in slices(features.n_features, self.workload.task_features):
            rows = features.dense(chunk)
            varies = np.flatnonzero(np.ptp(rows, axis=1))
            if varies.size:
                places, rows = chunk.start + varies, rows[varies]
                observed = evaluate(rows, evaluate.design.target.values)
                probed = np.array([evaluate(rows[:, samples], y) for samples, y in probes])
                self.statistic[places] = observed
                self.tolerance[places] = _tolerance(rows, observed, probed)
                self._is_one_signed[places] = is_one_signed(probed)
                checksum[places] = _checksum(observed, probed)
                if vectorized and varies.size > 1 and not self.is_coupled:
                    self.is_coupled = _is_coupled(evaluate, rows, observed, probed)
        self.tested = ~np.isnan(self.statistic)
        self.observed = self.statistic
        self._probes = probes
        column_cost = features.n_samples / _VALUES_PER_COST
        self._score_cost = column_cost + (0 if evaluate.vectorized else _CALL_COST)
        self.resample_cost = max(self._score_cost, column_cost + _CALL_COST / _FEATURES_PER_CALL)

    @cached_property
    def swap_cost(self) -> float:  # type: ignore[override]
        return self._score_cost + (0 if self._takes_moved_values else _CALL_COST)

    @cached_property
    def _takes_moved_values(self) -> bool:
        """Whether moving the values does what moving the labels does, so that one call serves all.

        It does not if the function knows more of the samples than their target.
        """
        evaluate = self._evaluate
        if not evaluate.vectorized or evaluate.design.units is not None or not self.tested.any():
            return False
        rows = self._features.dense(np.flatnonzero(self.tested)[:1])
        order = np.random.default_rng(0).permutation(rows.shape[1])
        in_place = [evaluate(rows, y) for _, y in self._probes]
        moved = [evaluate(rows[:, order], y[order]) for _, y in self._probes]
        return bool(np.ptp(in_place) > 0 and np.allclose(in_place, moved, rtol=1e-9, atol=0))

    def scores_of_orders(self, features: Ints, orders: Ints) -> Floats | None:
        if not self._takes_moved_values:
            return None
        moved = np.take_along_axis(self._features.dense(features)[:, None], orders, axis=2)
        target = self._evaluate.design.target.values
        return self._evaluate(moved.reshape(-1, target.size), target).reshape(features.size, -1)

    def off_centre(self) -> float:
        if 2 * np.sum(self._is_one_signed & self.tested) <= self.tested.sum():
            return np.nan
        rows = self._features.dense(np.flatnonzero(self.tested)[:_CENTRED_FEATURES])
        centres = null_centres(self._evaluate, rows)
        return float(np.nanmedian(centres)) if np.isnan(centres).mean() < 0.5 else np.nan

    def weights(self, picks: Ints) -> Any:
        return list(self._evaluate.resamples(picks))

    def scores(self, features: Ints, weights: Any) -> Floats:
        rows = self._features.dense(features)
        return np.column_stack([self._evaluate(rows[:, samples], y) for samples, y in weights])

    def job(self, task: Task, limits: Limits) -> Callable[[], tuple[Task, Ints]]:
        rows, (lower, upper) = self._features.dense(task.features), limits
        return partial(self._evaluate.count, task, rows, lower[task.features], upper[task.features])


def _is_coupled(evaluate: Evaluator, rows: Floats, observed: Floats, probed: Floats) -> bool:
    """Return whether the statistics change when each half of the features is given alone."""
    target = evaluate.design.target.values
    try:
        apart = np.concatenate([evaluate(half, target) for half in np.array_split(rows, 2)])
    except (IndexError, ValueError):  # It counts on the number of columns.
        return True
    sizes = np.abs(np.nan_to_num([observed, *probed], posinf=0, neginf=0)).max(axis=0)
    return not np.allclose(apart, observed, rtol=0, atol=_COUPLED_SHARE * sizes, equal_nan=True)


def _tolerance(rows: Floats, observed: Floats, probed: Floats) -> Floats:
    """Return how near the observed statistics a resample ties with them.

    Nothing is known of the function's rounding, and the observed value may be 0. So a few
    resamples show how large its values are, and the data how many digits they have.
    """
    sizes = np.abs(np.nan_to_num([observed, *probed], posinf=0, neginf=0))
    size = np.maximum(sizes[0], np.sort(sizes[1:], axis=0)[-2])
    lost_digits = np.abs(rows).max(axis=1) / np.ptp(rows, axis=1)
    return 1e-11 * sizes[0] + size * np.minimum(1e-13 + 2e-14 * lost_digits, 1e-3)


def _checksum(observed: Floats, probed: Floats) -> Array:
    """Return a checksum of each feature's statistics, less the digits that rounding may change."""
    values = np.column_stack([observed, *probed])
    largest = np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=1, keepdims=True)
    return checksums(Features(np.round(values / np.where(largest, largest, 1), _SURE_DECIMALS)))
