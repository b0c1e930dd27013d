"""Turn ragged requests into rectangles of features × resamples, and count them."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from .._utils._progress import Progress, quiet
from .._utils._threads import slices
from .._utils._typing import Ints
from ..sampling._schemes import Scheme
from ..statistics._scorer import Scorer, Task
from ._backend import Backend, Enumeration, Observed

Draw = Callable[[int, int], Ints]

_WORTH_THREADS = 5e7
"""Fewer operations than this take a few milliseconds, which threads would only lengthen."""


class Tiles(Backend):
    """The back end of features that share a design.

    With `streams`, each feature has the random stream of that number; without, all have one.
    """

    def __init__(
        self,
        scorer: Scorer,
        scheme: Scheme,
        alternative: str,
        streams: Ints | None,
        n_jobs: int | None,
    ) -> None:
        self.scorer, self.scheme = scorer, scheme
        self._limits = scorer.limits(alternative)
        self._streams, self._n_jobs = streams, n_jobs
        n_assignments = np.full(scorer.tested.size, float(scheme.n_assignments))
        exact_cost = np.minimum(n_assignments, scorer.table_cost)
        self.observed = Observed(
            scorer.statistic, scorer.tested, n_assignments, exact_cost, scorer.extra
        )

    def count(self, features: Ints, start: Ints, stop: Ints, progress: Progress = quiet) -> Ints:
        if self._streams is None:
            tasks = self._shared_tasks(features, start, stop, self.scheme.draw)
        else:
            tasks = self._separate_tasks(features, start, stop)
        return self._run(tasks, stop - start, progress)

    def enumerate(self, features: Ints, progress: Progress = quiet) -> Enumeration:
        zeros = np.zeros(features.size, dtype=np.int64)
        if np.isfinite(self.scorer.table_cost).all():
            pvalues = self.scorer.table_pvalues(features, *self._limits)
            progress(int(self.observed.exact_cost[features].sum()))
            return Enumeration(pvalues, zeros, zeros)
        n = int(self.scheme.n_assignments)
        n_extreme = self.count_all(features, n, self.scheme.enumerate, progress)
        return Enumeration(n_extreme / n, n_extreme, zeros + n)

    def count_all(self, features: Ints, n: int, draw: Draw, progress: Progress = quiet) -> Ints:
        """Count the extreme ones among the first `n` resamples that `draw` gives."""
        stop = np.full(features.size, n)
        return self._run(self._shared_tasks(features, 0 * stop, stop, draw), stop, progress)

    def _run(self, tasks: Iterator[Task], n: Ints, progress: Progress) -> Ints:
        total = np.zeros(n.size, dtype=np.int64)

        def collect(answer: tuple[Task, Ints]) -> None:
            task, counts = answer
            total[task.places] += counts
            progress(int((task.stop - task.start).sum()))

        is_brief = float(n.sum()) * self.scorer.operations < _WORTH_THREADS
        jobs = (self.scorer.job(task, self._limits) for task in tasks)
        self.scorer.map(jobs, collect, 1 if is_brief else self._n_jobs)
        return total

    def _shared_tasks(self, features: Ints, start: Ints, stop: Ints, draw: Draw) -> Iterator[Task]:
        """Sweep along the resamples, in steps that suit the features wanting them."""
        scorer = self.scorer
        places, begin = np.arange(features.size), 0
        while places.size:
            begin = max(begin, int(start.min()))
            # A long step wastes little if the features that have begun go on for that long.
            ends = stop[start <= begin]
            typical = int(np.partition(ends, ends.size // 2)[ends.size // 2]) - begin
            end = begin + min(max(typical, scorer.min_width), scorer.task_width(ends.size))
            active = np.flatnonzero(start < end)
            for chunk in slices(active.size, scorer.task_features):
                rows = active[chunk]
                first, last = np.maximum(start[rows], begin), np.minimum(stop[rows], end)
                yield Task(places[rows], features[rows], first, last, draw)
            begin = end
            if stop.min() <= end:
                left = stop > end
                places, features, start, stop = (x[left] for x in (places, features, start, stop))

    def _separate_tasks(self, features: Ints, start: Ints, stop: Ints) -> Iterator[Task]:
        assert self._streams is not None
        width = self.scorer.task_width(1)
        for place, stream in enumerate(self._streams[features].tolist()):
            draw = functools.partial(self.scheme.draw, stream=stream)
            for begin in range(start[place], stop[place], width):
                row = place, features[place], begin, min(begin + width, stop[place])
                yield Task(*np.array(row)[:, None], draw)  # type: ignore[call-arg]
