"""Tails of signed statistics among thousands of samples, at a cost that follows the classes.

Like values form classes, and so do like rows of the design (`_margins`). A permutation then comes
down to a contingency table of the two, and to a small remainder within the classes (`_within`).
The tables are drawn by importance sampling, one cell after another (`_planes`, `_draws`).

A sparse feature's zeros are one class, and its few large values are classes of their own. So the
clumps and outliers that defeat the saddlepoint formula are drawn as they are.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._utils._streams import TABLE_DRAWS
from ...._utils._threads import n_threads
from ...._utils._typing import Floats, Ints
from ....counting._abilities import HasOutlines, Outlines, Summary
from ....counting._scorer import Limits
from ..._computed import DEFAULT_PRECISION, ROUGH_PRECISION, Computed
from .._answers import Request, rounded_answers
from .._error import lever_errors
from .._levers import Levers
from .._method import PairingMethod
from ._covariates import Covariates
from ._estimate import Effort, Estimates, Tests, estimate
from ._margins import FOURTHS, MEAN, N_FIELDS, SIZE, SQUARES, Margins, Resolution


class _Grid(NamedTuple):
    """The resolutions of a table's two margins."""

    rows: Resolution
    values: Resolution
    least_error: float


_COARSE = _Grid(Resolution(2, 0.0), Resolution(2, 0.0), 0.04)
_USUAL = _Grid(Resolution(8, 2e-3), Resolution(8, 1e-6), 0.01)
_FINE = _Grid(Resolution(24, 2e-5), Resolution(24, 1e-8), 0.005)
"""A test goes on to a finer grid while what the classes leave open gives it too large an error."""
_LARGEST_BIAS = 0.08
_ROUGH_EFFORT = Effort(fewest=32, usual=32, most=2048, aim=0.16, enough=0.2)
_USUAL_EFFORT = Effort(fewest=96, usual=128, most=8192, aim=0.06, enough=0.14)
_TABLE_COST = 1000
"""The resamples that take as long as an answer."""
_FEATURES_IN_A_TASK, _VALUES_IN_A_TASK = 512, 2**23
_COPIES = 8
"""About how many arrays as large as its outline a feature needs."""


class TableDraws(PairingMethod):
    """Tilted draws of tables."""

    is_drawn = True

    @property
    def is_cheap(self) -> bool:
        return True

    def costs(self) -> Floats | float:
        if not self._takes_tables:
            return np.inf
        return np.where(np.isfinite(super().costs()), _TABLE_COST, np.inf)

    @property
    def _outlined(self) -> HasOutlines:
        assert isinstance(self.problem.scorer, HasOutlines)
        return self.problem.scorer

    def _task_size(self, n_features: int) -> int:
        n_numbers = _COPIES * (self._summary.width + self._outlined.outline_width)
        even_share = math.ceil(n_features / n_threads(self.problem.n_jobs))
        # Ctrl-C has to wait for a task, which may have to go through all of its values.
        brief = min(_FEATURES_IN_A_TASK, _VALUES_IN_A_TASK // self._scorer.design.n_samples)
        return min(self.problem.n_that_fit(n_numbers * np.dtype(float).itemsize), even_share, brief)

    def _pvalues(self, features: Ints, limits: Limits, request: Request) -> Computed:
        grids = [_COARSE] if request.precision >= ROUGH_PRECISION else []
        logs, errors = np.full(features.size, np.nan), np.full(features.size, np.inf)
        places = np.arange(features.size)
        for grid in *grids, _USUAL, _FINE:
            found = self._estimates(features[places], limits, grid, request)
            is_better = found.errors < errors[places]
            logs[places[is_better]] = found.logs[is_better]
            errors[places[is_better]] = found.errors[is_better]
            answers = Computed.from_relative(found.logs, found.errors)
            is_done = np.isinf(answers.errors) | (found.biases <= _LARGEST_BIAS)
            if not (places := places[np.isnan(answers.pvalues) | ~is_done]).size:
                break
        return rounded_answers(logs, errors)

    def _estimates(
        self, features: Ints, limits: Limits, grid: _Grid, request: Request
    ) -> Estimates:
        outlines, design = self._outlined.outlines(features, *limits), self._scorer.design
        fine = Margins.unpacked(outlines.of_values(self._summary, slice(None)), design.n_strata)
        rows, covariates = self._rows(outlines, grid.rows)
        factors = outlines.square_factors
        tests = Tests(
            rows,
            fine.for_tables(grid.values),
            covariates,
            square_factors=np.zeros(features.size) if factors is None else factors,
            levels=np.column_stack([outlines.upper, -outlines.lower]),
            streams=TABLE_DRAWS + self.problem.numbers[features],
        )
        found = estimate(tests, _effort(request.precision), request.seed)
        others = grid.least_error
        if outlines.covariates.size:
            others += lever_errors(self._levers(outlines, fine), found.thetas)
        return found._replace(errors=found.errors + others)

    @cached_property
    def _summary(self) -> Summary:
        """The finest classes of a feature's values, which all of its targets share."""
        design = self._scorer.design
        width = design.n_strata * (N_FIELDS * _FINE.values.most + 1) + 1
        return Summary(
            "classes", width, lambda rows: Margins.of(rows, design.strata, _FINE.values).packed()
        )

    @cached_property
    def _shared_rows(self) -> dict[Resolution, tuple[Margins, Covariates]]:
        return {}

    def _rows(self, outlines: Outlines, resolution: Resolution) -> tuple[Margins, Covariates]:
        """Return the classes of the design's rows. Without missing values, they are kept."""
        if resolution in self._shared_rows:
            return self._shared_rows[resolution]
        strata, weights = self._scorer.design.strata, outlines.weights
        rows = Margins.of(weights, strata, resolution).for_tables(resolution)
        found = rows, Covariates.of(outlines.covariates, weights, strata, rows)
        if self._outlined.shares_weights:
            self._shared_rows[resolution] = found
        return found

    def _levers(self, outlines: Outlines, values: Margins) -> Levers:
        """Return what the largest value does on the row of most leverage."""
        leverages = np.einsum("sc,sc->s", outlines.covariates, outlines.covariates)
        sizes, means, squares, fourths = (
            values.classes[:, each] for each in (SIZE, MEAN, SQUARES, FOURTHS)
        )
        largest = np.max(means**2 + squares / np.maximum(sizes, 1), axis=1)
        n_values = np.sum(sizes * means**4 + 6 * squares * means**2 + fourths, axis=1) / largest**2
        n_rows = leverages @ leverages / leverages.max() ** 2
        levels = np.abs(np.fmin(outlines.upper, -outlines.lower))
        return Levers(levels / 2 * leverages.max() * largest, n_rows * n_values / leverages.size)


def _effort(precision: float) -> Effort:
    if precision >= ROUGH_PRECISION:
        return _ROUGH_EFFORT
    finer, (fewest, usual, most, aim, enough) = DEFAULT_PRECISION / precision, _USUAL_EFFORT
    return Effort(fewest, min(int(usual * finer**2), most), most, aim / finer, enough / finer)
