"""Tails of F and Kruskal-Wallis without covariates, at a cost that follows the classes of values.

A permutation comes down to a table of groups × classes, which is drawn by sequential importance
sampling. Read `_test`, `_tilts`, `_proposals`, `_draws` and `_estimate` in that order.
"""

import numpy as np

from ....._utils._streams import TABLE_DRAWS
from ....._utils._typing import Bools, Floats, Ints
from .....counting._scorer import Limits
from ...._computed import Computed
from ..._answers import Request, rounded_answers
from ..._method import PairingMethod
from .._margins import Margins, Resolution
from .._method import with_deep_bounds
from ._estimate import SMALL_GROUP, Tests, estimate

_COARSE, _MEDIUM, _FINE = Resolution(5, 1e-6), Resolution(10, 1e-6), Resolution(32, 1e-8)
"""Finer classes take longer, but leave less variance within them, where the tilts are weak.
A small group can be filled from the top of one class, and so needs finer ones."""
_LOG_SURPRISE, _SURPRISE_PER_GROUP = 0.7, 0.1
"""If a p-value is so far over what its proposals expected, the classes were too coarse. The
expectation loses a little in each step."""
_ERROR_PER_PRECISION = 9.5
"""Draws end at so many times the precision that is asked for: 19% by default."""
_LEAST_ERROR = 0.01
_COST_PER_GROUP = 50
"""The resamples that take as long as an answer, for each group in each stratum."""


class GroupDraws(PairingMethod):
    """Tilted draws of groups."""

    is_drawn = True

    def costs(self) -> Floats | float:
        if not self._takes_groups:
            return np.inf
        design = self._scorer.design
        return _COST_PER_GROUP * design.target.levels.size * design.n_strata

    def _pvalues(self, features: Ints, limits: Limits, request: Request) -> Computed:
        design, pairings = self._scorer.design, self._scorer.pairings(features, *limits)
        groups = np.argsort(np.argsort(design.target.sizes, kind="stable"))[design.target.codes]
        shares, streams = np.maximum(pairings.upper, 0) ** 2, TABLE_DRAWS + request.numbers
        answer, own = Computed.none(features.size), np.arange(features.size)
        first_resolution = _MEDIUM if design.target.sizes.min() < SMALL_GROUP else _COARSE
        for resolution in first_resolution, _FINE:
            values = pairings.values[own]
            classes = Margins.of(values, design.strata, resolution).for_tables(resolution)
            tests = Tests(values, classes, shares[own], streams[own], groups, design.strata)
            found, is_final = _answers(tests, request)
            answer.put(own, found)
            if not (own := own[~is_final]).size:
                break
        return answer


def _answers(tests: Tests, request: Request) -> tuple[Computed, Bools]:
    """Return the p-values, and which of them finer classes need not improve."""
    enough = _ERROR_PER_PRECISION * float(request.precision)
    logs, errors, expected_logs = estimate(tests, enough, request.seed)
    found = rounded_answers(logs, errors + _LEAST_ERROR)
    found = with_deep_bounds(found, np.fmax(logs, expected_logs), np.fmin(errors, 1))
    is_expected = logs < expected_logs + _LOG_SURPRISE + _SURPRISE_PER_GROUP * tests.groups.max()
    return found, ~np.isnan(found.pvalues) & is_expected
