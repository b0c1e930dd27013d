"""The base of statistics that are functions of a few label-weighted sums."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._utils._threads import slices
from .._utils._typing import Array, Floats, Ints
from ..sampling._schemes import Scheme
from ._abilities import HasTerms, Terms
from ._scorer import Data, Scorer
from ._values import prepare
from ._workload import TILE_VALUES, Workload, width_for
from .kernels._moments import Moments, moments_of
from .kernels._products import product
from .kernels._residuals import unit_rows

EPSILON = np.finfo(float).eps


class SumScorer(Scorer, HasTerms):
    """Scores from the sums of a feature, and perhaps of its squares, under a table of weights.

    A subclass passes its tables to this constructor, writes `combine`, and then calls `observe`.

    - The sums are not centred, as that would fill a sparse matrix. No resample moves weight between
      strata, so `combine` centres them by taking off `offsets` and `square_offsets`.
    - Each feature is shifted and scaled by constants of its own. So the score should have no unit,
      as a ratio to the sum of squares `total` has none. maxT compares it between features.

    Parameters
    ----------
    table, square_table : samples × columns
        The weights of the values, and of their squares, under the observed labels. If there are
        units, a row stands for a unit.
    ranks : bool
        Whether mid-ranks take the place of the values.
    label_noise : float
        The relative rounding error of the weights.
    """

    def __init__(
        self,
        data: Data,
        table: Floats,
        square_table: Floats | None = None,
        *,
        ranks: bool = False,
        label_noise: float = 0.0,
    ) -> None:
        values = prepare(data.features, data.design, ranks=ranks, n_jobs=data.n_jobs)
        design, scheme = data.design.by_unit(), data.scheme
        self.features, self.design = values.features, design
        units = data.design.units
        self._given = data.features, (ranks, None if units is None else units.tobytes())
        """The features as they came, and what else their values here depend on."""
        self.factor = values.factor
        """What each feature was multiplied by."""
        self._tables = [table] if square_table is None else [table, square_table]
        self._planes = [self.features]
        moments = self.moments(table, squares=square_table is not None)
        self.offsets, self.total = moments.offsets, moments.total
        if square_table is not None:
            self.square_offsets = self.moments(square_table).square_offsets
            self._planes.append(self.features.with_stored(moments.squares))

        # A bound on the rounding of a sum with weights up to 1: that of adding, and that which
        # the input brought along, as 0.1 + 0.2 does against 0.3.
        relative = 4 * design.n_samples * EPSILON + label_noise
        self._noise = relative * moments.magnitude + EPSILON * values.magnitude
        self.value_noise = EPSILON * (values.magnitude / design.n_samples + 4) + label_noise
        """About how far rounding has moved one value, or one weight."""
        self.floor = 4 * self._noise
        """The sum of squares that cannot be told from 0."""
        self.tested = self.total > self.floor

        distinct = self._tables[:1] if square_table is table else self._tables
        self._scheme, self._weighed = scheme, [self._compact(each, scheme) for each in distinct]
        self._n_sums = sum(each.shape[1] for each in self._tables)
        self.swap_cost = (3 + self._n_sums) / 4
        # Tasks stay short enough for Ctrl-C, and long enough to repay drawing their resamples.
        operations = self._n_sums * self.features.stored.size / max(self.tested.size, 1)
        self.workload = Workload(
            operations=operations,
            max_width=width_for(sum(each.nbytes for each in self._weighed)),
            task_features=int(np.clip(2**22 / (operations + 1), 256, 4096)),
            tile_columns=self._n_sums,
        )

    @cached_property
    def _weighers(self) -> list[Callable[[Ints], Array]]:
        """They are made late, since computed p-values often need no resamples."""
        return [self._scheme.weigher(each) for each in self._weighed]

    def _compact(self, table: Floats, scheme: Scheme) -> Array:
        """Return indicators as bytes for sparse input, whose product is bound by memory."""
        is_small = scheme.keeps_values and self.features.is_sparse and np.isin(table, (0, 1)).all()
        return table.astype(np.uint8) if is_small else table

    def moments(self, table: Floats, squares: bool = False) -> Moments:
        """Sum up the features by stratum, with the weights of `table`."""
        return moments_of(self.features, self.design.strata, table, squares)

    @abstractmethod
    def combine(self, features: Ints, *sums: Floats) -> Floats:
        """Return features × resamples scores from features × columns × resamples sums.

        The sums still have their `offsets`, of which ``offsets[features]`` are these features'.
        """

    def weights(self, picks: Ints) -> Any:
        return [weigh(picks) for weigh in self._weighers]

    def sums(self, features: Ints, weights: Any) -> list[Floats]:
        """Return the sums of the values, and of the squares if there is a table for them."""
        pairs = zip(self._planes, (weights[0], weights[-1]), strict=False)
        return [product(plane, features, each) for plane, each in pairs]

    def scores(self, features: Ints, weights: Any) -> Floats:
        return self.combine(features, *self.sums(features, weights))

    def _plane_rows(self, features: Ints) -> list[Floats]:
        """Return the values that a permutation moves, and their squares if those are summed."""
        return [plane.dense(features) for plane in self._planes]

    def unit_residuals(self, features: Ints) -> Floats:
        """Return the values that a permutation moves: centred within strata, and of length 1."""
        rows = self._plane_rows(features)[0]
        return unit_rows(rows, self.design.strata)

    def terms(self, features: Ints) -> Terms | None:
        planes = np.stack(self._plane_rows(features), axis=1)
        n_columns = [table.shape[1] for table in self._tables]
        return Terms(np.repeat(planes, n_columns, axis=1), np.hstack(self._tables))

    def scores_of_sums(self, features: Ints, sums: Floats) -> Floats:
        n_plain = self._tables[0].shape[1]
        planes = [sums[:, :n_plain], sums[:, n_plain:]][: len(self._tables)]
        return self.combine(features, *map(np.ascontiguousarray, planes))

    def totals(self, features: Ints, sums: tuple[Floats, ...]) -> Floats:
        """Return the sum of squares: of each resample if it was summed, else one for all."""
        if len(sums) == 2:
            return sums[1][:, 0] - self.square_offsets[features]
        return self.total[features, None]

    def observed_sums(self, features: Ints) -> list[Floats]:
        """Return the sums under the observed labels, as one resample."""
        return self.sums(features, [np.ascontiguousarray(t)[:, :, None] for t in self._tables])

    def observe(self) -> None:
        """Set `observed`, and set `tolerance` to how far the sums' rounding can move it."""
        n_features, n_sums = self.tested.size, self._n_sums
        # The observed sums, then each in turn pushed up, then each pushed down.
        largest = np.concatenate([np.abs(table).max(axis=0) for table in self._tables])
        largest[self._tables[0].shape[1] :] *= 4
        pushes = np.hstack([np.zeros((n_sums, 1)), np.diag(largest), -np.diag(largest)])
        score, slack = np.empty((2, n_features))
        for chunk in slices(n_features, TILE_VALUES // pushes.size):
            features = np.arange(chunk.start, chunk.stop)
            sums = np.concatenate(self.observed_sums(features), axis=1)
            sums = sums + self._noise[chunk, None, None] * pushes
            scores = self.scores_of_sums(features, sums)
            moves = np.abs(scores[:, 1:] - scores[:, :1]).reshape(features.size, 2, n_sums)
            score[chunk], slack[chunk] = scores[:, 0], moves.max(axis=1).sum(axis=1)
        self._set_observed(score, slack)

    def _set_observed(self, score: Floats, slack: Floats) -> None:
        self.observed = (score - self.centre) * self.scale
        self.tolerance = slack * self.scale + 16 * EPSILON * np.abs(self.observed)
