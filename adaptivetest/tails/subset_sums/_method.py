"""P-values of statistics that order permutations as one sum does, by the cheapest sure method.

With S the sum of the values that fall in one group, the p-value is ``P(S >= upper)`` plus
``P(S <= lower)``. Each of those *tails* goes down `SUM_METHODS` until the error is small enough.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._utils._threads import n_threads, run_tasks, slices
from ..._utils._typing import Floats, Ints
from ...counting._abilities import HasSubsetSums, SubsetSums
from ...counting._scorer import Limits
from .._computed import Computed
from .._method import TailMethod
from ._ahead import expect_inversion
from ._chernoff import Chernoff
from ._counting import BriefCounting, Counting
from ._inversion import BriefInversion, Inversion
from ._sampling import TiltedSampling
from ._sides import Sides, SumMethod

SUBSET_SUM_COST = 10_000
"""The resamples that take as long as the tail of a sum. Both grow with the number of samples."""
_VALUES_IN_A_TASK = 2**16
"""The tails of so many values are worked out in one task, which Ctrl-C has to wait for."""
_FEWEST_IN_A_TASK = 8
_MANY_SAMPLES, _TASKS_PER_THREAD = 500, 2
"""With so many, the features that come here are few but slow, and are shared out evenly."""

SUM_METHODS: dict[str, SumMethod] = {
    "brief counting": BriefCounting(),
    "Chernoff": Chernoff(),
    "brief inversion": BriefInversion(),
    "counting": Counting(),
    "inversion": Inversion(),
    "sampling": TiltedSampling(),
}
"""From the cheapest to the dearest."""


class SubsetSumTails(TailMethod):
    """It takes the features that their scorer can describe as `SubsetSums`."""

    def costs(self) -> Floats | float:
        scorer = self.problem.scorer
        if not isinstance(scorer, HasSubsetSums):
            return np.inf
        if (is_taken := scorer.is_subset_sum()).any():
            expect_inversion()
        return np.where(is_taken, SUBSET_SUM_COST, np.inf)

    def answer(self, features: Ints, precision: Floats, limits: Limits) -> Computed:
        scorer, scheme, numbers, n_jobs, _ = self.problem
        assert isinstance(scorer, HasSubsetSums)
        answer, size = Computed.none(features.size), self._task_size(features.size)

        def work(places: Ints) -> None:
            own = features[places]
            sums = scorer.subset_sums(own, *limits)
            answer.put(
                places, subset_pvalues(sums, precision[places[0]], scheme.seed, numbers[own])
            )

        alike = [np.flatnonzero(precision == each) for each in np.unique(precision)]
        tasks = (places[chunk] for places in alike for chunk in slices(places.size, size))
        run_tasks(work, tasks, n_jobs)
        return answer

    def _task_size(self, n_features: int) -> int:
        scorer, scheme, _, n_jobs, _ = self.problem
        size = max(_FEWEST_IN_A_TASK, int(_VALUES_IN_A_TASK / (scorer.workload.operations + 1)))
        if scheme.members.size < _MANY_SAMPLES:
            return size
        return min(size, math.ceil(n_features / (_TASKS_PER_THREAD * n_threads(n_jobs))))


def subset_pvalues(
    sums: SubsetSums,
    precision: float,
    seed: int,
    streams: Ints,
    methods: Sequence[str] = tuple(SUM_METHODS),
) -> Computed:
    """Return the chance that each sum is outside its limits."""
    sides = Sides(sums, precision, seed, streams)
    for name in methods:
        sides.improve(SUM_METHODS[name])
    return sides.pvalues()
