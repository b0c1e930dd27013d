"""Tails of F and Kruskal-Wallis without covariates, at a cost that follows the classes of values.

A permutation comes down to a table of groups × classes, which is drawn by sequential importance
sampling. Read `_test`, `_tilts`, `_proposals`, `_draws` and `_estimate` in that order.
"""

import numpy as np

from ....._utils._streams import TABLE_DRAWS
from ....._utils._typing import Floats, Ints
from .....counting._scorer import Limits
from ...._computed import Computed
from ..._answers import Request, rounded_answers
from ..._method import PairingMethod
from .._estimate import Effort
from .._margins import Margins, Resolution
from .._method import with_deep_bounds
from ._estimate import Tests, estimate

_RESOLUTIONS = Resolution(6, 1e-6), Resolution(24, 1e-8)
"""Finer classes take longer, but leave less variance within them that no tilt reaches."""
_EFFORT = Effort(fewest=256, usual=192, most=8192, aim=0.06, enough=0.14)
_LEAST_ERROR = 0.01
_COST_PER_GROUP = 50
"""The resamples that take as long as an answer."""


class GroupDraws(PairingMethod):
    """Tilted draws of groups."""

    is_drawn = True

    def costs(self) -> Floats | float:
        if not self._takes_groups:
            return np.inf
        return _COST_PER_GROUP * self._scorer.design.target.levels.size

    def _pvalues(self, features: Ints, limits: Limits, request: Request) -> Computed:
        design, pairings = self._scorer.design, self._scorer.pairings(features, *limits)
        values = np.require(pairings.values, requirements=["C", "W"])
        ranks = np.argsort(np.argsort(design.target.sizes, kind="stable"))
        shares = np.maximum(pairings.upper, 0) ** 2
        streams, answer = TABLE_DRAWS + request.numbers, Computed.none(features.size)
        for resolution in _RESOLUTIONS:
            if (own := np.flatnonzero(np.isnan(answer.pvalues))).size:
                classes = Margins.of(values[own], design.strata, resolution).for_tables(resolution)
                tests = Tests(
                    values[own],
                    classes,
                    shares[own],
                    streams[own],
                    ranks[design.target.codes],
                    design.strata,
                )
                logs, errors, expected = estimate(
                    tests, _EFFORT.at(request.precision), request.seed
                )
                found = rounded_answers(logs, errors + _LEAST_ERROR)
                answer.put(
                    own, with_deep_bounds(found, np.fmax(logs, expected), np.fmin(errors, 1))
                )
        return answer
