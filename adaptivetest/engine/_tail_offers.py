"""How tiles answer a request for p-values without sampling."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from .._utils._threads import run_tasks, slices
from .._utils._typing import Floats, Ints
from ..sampling._schemes import Scheme
from ..statistics._scorer import Limits, Scorer
from ..tails._binning import bins_of
from ..tails._computed import ROUGH_PRECISION, Computed, Split
from ..tails._cross_check import LARGEST_GAP, upper_bounds
from ..tails._saddlepoint import saddlepoint_pvalues
from ..tails._splitting import level_cost, split
from ..tails._subset_sums import subset_pvalues
from ..tails._walks import N_PARTICLES
from ._backend import Observed

SUBSET_SUM_COST = 10_000
"""The resamples that take as long as the tail of a sum. Both grow with the number of samples."""
_FEWEST_TO_BIN, _FEWEST_IN_GROUP = 500, 20
"""From so many samples, a saddlepoint is usually precise, and cheaper than a burn-in."""
_DEEP, _DEEP_SLACK = 1e-30, 3
"""Under this p-value, so many times the error aimed at is not worth a slower method."""
_WORTH_A_CHECK = 1 / LARGEST_GAP
"""Any bound would confirm a larger p-value."""
_TAIL_VALUES = 2**16
"""The tails of so many values are worked out in one task, which Ctrl-C has to wait for."""
_FEWEST_TAILS, _SADDLEPOINTS = 8, 512
_TASKS_PER_THREAD = 2
_WALK_VALUES = 2**18
"""The walks of one task hold about so many samples on each side, which stay in cache."""


def takes_bins(n_samples: int, group_size: int) -> bool:
    """Return whether the saddlepoint is tried first on such a sum."""
    smaller = min(group_size, n_samples - group_size)
    return n_samples >= _FEWEST_TO_BIN and smaller >= _FEWEST_IN_GROUP


@dataclass(frozen=True)
class Tails:
    """The methods of `tails` for one scorer. `numbers` name the features' random streams."""

    scorer: Scorer
    scheme: Scheme
    numbers: Ints
    n_jobs: int | None

    def offer(self, offers: Observed, alternative: str) -> None:
        """Fill in what each method costs."""
        scorer = self.scorer
        sum_cost = np.where(scorer.is_subset_sum(), SUBSET_SUM_COST, np.inf)
        offers.tail_cost[:] = scorer.table_cost if scorer.has_tables else sum_cost
        offers.level_cost[:] = level_cost(scorer, self.scheme, alternative)
        offers.is_cheap[:] = self._takes_bins

    @property
    def _takes_bins(self) -> bool:
        return takes_bins(self.scheme.members.size, self.scorer.group_size)

    def compute(self, features: Ints, precision: Floats, limits: Limits) -> Computed:
        """Return what the cheapest method gives that is precise enough."""
        if self.scorer.has_tables:
            pvalues = self.scorer.table_pvalues(features, *limits)
            return Computed.from_logs(np.log(pvalues), np.zeros(features.size))

        answer = Computed(*np.full((2, features.size), np.nan))
        if self._takes_bins:
            self._by_saddlepoint(features, limits, answer)
            allowed = np.where(answer.pvalues < _DEEP, _DEEP_SLACK, 1) * precision
            answer.pvalues[np.isfinite(answer.errors) & (answer.errors > allowed)] = np.nan
        is_open = np.isnan(answer.pvalues) & (precision < ROUGH_PRECISION)

        def work(places: Ints) -> None:
            sums = self.scorer.subset_sums(features[places], *limits)
            streams = self.numbers[features[places]]
            computed = subset_pvalues(sums, precision[places[0]], self.scheme.seed, streams)
            answer.pvalues[places], answer.errors[places] = computed

        size = max(_FEWEST_TAILS, int(_TAIL_VALUES / (self.scorer.operations + 1)))
        if self._takes_bins:  # What the saddlepoint leaves is often few features, but slow ones.
            n_tasks = _TASKS_PER_THREAD * effective_n_jobs(self.n_jobs)
            size = min(size, math.ceil(is_open.sum() / n_tasks))
        alike = [np.flatnonzero(is_open & (precision == each)) for each in np.unique(precision)]
        tasks = (places[chunk] for places in alike for chunk in slices(places.size, size))
        run_tasks(work, tasks, self.n_jobs)
        return answer

    def _by_saddlepoint(self, features: Ints, limits: Limits, answer: Computed) -> None:
        values, k = self.scorer.features, self.scorer.group_size
        bins = values.derived("bins", lambda: bins_of(values, self.n_jobs))

        def work(chunk: slice) -> None:
            rows = features[chunk]
            found = saddlepoint_pvalues(bins, rows, k, *(limit[rows] for limit in limits))
            small = np.flatnonzero(found.pvalues < _WORTH_A_CHECK)
            rows = rows[small]
            bounds = upper_bounds(values, bins, rows, k, *(limit[rows] for limit in limits))
            found.pvalues[small[bounds > LARGEST_GAP * found.pvalues[small]]] = np.nan
            answer.pvalues[chunk], answer.errors[chunk] = found

        run_tasks(work, slices(features.size, _SADDLEPOINTS), self.n_jobs)

    def split(self, features: Ints, most_levels: Ints, limits: Limits) -> Split:
        """Return the estimates of splitting."""
        answer = Split(np.empty(features.size), np.empty(features.size), np.empty_like(most_levels))

        def job(chunk: slice) -> Callable[[], tuple[slice, Split]]:
            own = features[chunk]
            request = own, *(limit[own] for limit in limits), most_levels[chunk], self.numbers[own]
            return functools.partial(_split_at, chunk, self.scorer, self.scheme, *request)

        def collect(part: tuple[slice, Split]) -> None:
            for whole, values in zip(answer, part[1], strict=True):
                whole[part[0]] = values

        size = _WALK_VALUES // (N_PARTICLES * self.scheme.members.size)
        self.scorer.map(map(job, slices(features.size, size)), collect, self.n_jobs)
        return answer


def _split_at(places: slice, *arguments: Any) -> tuple[slice, Split]:
    return places, split(*arguments)
