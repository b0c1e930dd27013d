"""The first pass of many groups against one reference by Wilcoxon's test, without their ranks.

Most tests of a screen are plainly null, and are never asked for again. For those, a `RankSummary`
gives just what a bound back end would, in a fraction of its time.
"""

from collections.abc import Callable

import numpy as np

from .._utils._typing import Ints
from ..counting._alternatives import n_tails
from ..tails._computed import ROUGH_PRECISION
from ..tails.rank_sums._method import rank_sum_pvalues
from ._backend import Backend, Observed
from ._block import Block
from ._first_pass import FirstPass
from ._plan import Plan

_OFFERS = (
    "is_cheap",
    "is_drawn",
    "n_assignments",
    "least_pvalue",
    "exact_cost",
    "tail_cost",
    "level_cost",
    "resample_cost",
)
"""The fields of `Observed` that are the same for all such tests of groups of one size."""


class Summaries:
    """Makes the first pass of each target on one block from its `RankSummary`."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._offers: dict[int, Observed] = {}

    def serve(self, plan: Plan) -> bool:
        """Return whether a target's first pass can come from a summary."""
        design = plan.design
        is_plain = design.n_strata == 1 and design.units is None and n_tails(plan.alternative) == 1
        is_of_rank_sums = plan.statistic._is_rank_sum and plan.has_tails_of_sums
        has_reference = self._block.has_reference and plan.samples is not None
        return is_plain and is_of_rank_sums and has_reference

    def first_pass(
        self, plan: Plan, columns: Ints, bind: Callable[[Ints], Backend]
    ) -> tuple[FirstPass, Ints]:
        """Return a target's first pass, and the places of the columns that it leaves open."""
        assert plan.samples is not None
        summary = self._block.rank_summary(plan.samples, columns)
        whole = FirstPass.empty(columns.size)
        tests = np.flatnonzero(summary.is_valid & summary.tested)
        if not tests.size:
            return whole, np.arange(columns.size)

        observed, size = whole.observed, summary.rank_sums.k
        if size not in self._offers:
            self._offers[size] = bind(columns[tests[:1]]).observed
        for name in _OFFERS:
            getattr(observed, name).fill(getattr(self._offers[size], name)[0])
        observed.statistic[:], observed.tested[:] = summary.z_scores, summary.tested
        observed.effects.put(slice(None), summary.effects)
        observed.mean[:] = summary.means
        observed.extra.update(plan.statistic._extra_of(summary))

        lower, upper = (limit[tests] for limit in summary.limits(plan.alternative))
        sums = summary.rank_sums.take(tests)
        whole.rough.put(tests, rank_sum_pvalues(sums, (lower, upper), ROUGH_PRECISION))
        is_open = ~summary.is_valid | (summary.tested & np.isnan(whole.rough.pvalues))
        return whole, np.flatnonzero(is_open)
