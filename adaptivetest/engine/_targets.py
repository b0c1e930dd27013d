"""The tests of many targets on one block."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._utils._progress import Progress, quiet
from .._utils._threads import map_tasks, n_threads, run_tasks, slices
from .._utils._typing import Array, Ints
from ._backend import Backend
from ._binding import bind
from ._block import Block
from ._first_pass import AfterFirstPass, FirstPass, Unbound
from ._hypotheses import Hypotheses
from ._parts import Composite
from ._summaries import Summaries

Task = TypeVar("Task")
_BYTES_PER_VALUE = 24
"""What a stored value takes in a back end: as it is, prepared, and with its sample's number."""
_DESIGN_COLUMNS = 12
"""The memory of a back end's design and scheme, as a number of dense features."""
_TESTS_AT_ONCE = 2**16
"""The most tests whose first pass is held before their targets go on."""
_LOCK = threading.Lock()
"""For brief updates. It belongs to no back end, since a Dask worker may have to pickle those."""


def backend_on(block: Block, hypotheses: Hypotheses, memory: float) -> Backend:
    """Return the back end of tests whose columns are all in the block."""
    if len(hypotheses.plans) == 1:
        return bind(hypotheses.first_plan, block, hypotheses.used_columns)
    return TargetsOnBlock(block, hypotheses, memory)


class _Target(Composite, Unbound):
    """One target's tests. Only the columns that are asked for are bound, and those stay `held`."""

    def __init__(
        self, block: Block, hypotheses: Hypotheses, target: int, summaries: Summaries
    ) -> None:
        self._block, self._target, self._summaries = block, target, summaries
        self._plan, self._columns = hypotheses.plans[target], hypotheses.columns[target]
        self.held = self._columns[:0]

    def bind(self, columns: Ints | None = None) -> Backend:
        """Return a new back end of some sorted columns, or of all."""
        columns = self._columns if columns is None else columns
        return bind(self._plan, self._block, columns, self._target)

    def first_pass(self, n_resamples: int, progress: Progress = quiet) -> FirstPass:
        if not self._summaries.serve(self._plan):
            return FirstPass.of(self.bind(), n_resamples, progress)
        whole, left = self._summaries.first_pass(self._plan, self._columns, self.bind)
        if left.size:
            self._hold(self._columns[left])
            whole.put(left, FirstPass.of(self._backend, n_resamples, progress))
        return whole

    def _hold(self, columns: Ints) -> None:
        if (columns := np.union1d(self.held, columns)).size > self.held.size:
            self.held, self._backend = columns, self.bind(columns)

    def _answers(
        self, method: str, tests: Ints, arguments: tuple[Array, ...], progress: Progress
    ) -> list[tuple[Ints, Any]]:
        self._hold(columns := self._columns[tests])
        places = np.searchsorted(self.held, columns)
        return [
            (np.arange(tests.size), getattr(self._backend, method)(places, *arguments, progress))
        ]


class TargetsOnBlock(Composite, Unbound):
    """Passes each request on to the targets. Those that fit in `memory` bytes stay bound."""

    def __init__(self, block: Block, hypotheses: Hypotheses, memory: float) -> None:
        self._block, self._hypotheses, self._memory = block, hypotheses, memory
        self._summaries = Summaries(block)
        self._kept: dict[int, _Target] = {}
        self._kept_bytes = 0.0
        plan = hypotheses.first_plan
        n_samples = plan.design.n_samples
        column_bytes = _BYTES_PER_VALUE * block.n_values / block.columns.size
        self._column_bytes = column_bytes * n_samples / block.n_samples
        self._design_bytes = _DESIGN_COLUMNS * _BYTES_PER_VALUE * n_samples

        # A user's function may be R's, which must stay on the caller's thread.
        largest = self._bytes(max(hypotheses.columns.values(), key=len))
        is_small = n_threads(plan.n_jobs) * largest <= memory
        self._n_jobs = plan.n_jobs if is_small and plan.statistic._is_built_in else 1

    def _bytes(self, columns: Ints) -> float:
        """Estimate the memory of a target that holds these columns."""
        return self._design_bytes + self._column_bytes * columns.size

    def _new(self, target: int) -> _Target:
        return _Target(self._block, self._hypotheses, target, self._summaries)

    def _after_first_pass(self, target: int) -> Backend:
        return AfterFirstPass(self._new(target), n_resamples=0)

    def for_each(self, work: Callable[[Task], None], targets: Sequence[Task]) -> None:
        """Work on some targets: several at once if they are small, and else each on all threads."""
        # The first goes alone, and prepares the block for the others.
        work(targets[0])
        is_enough = len(targets) > n_threads(self._n_jobs)
        run_tasks(work, targets[1:], self._n_jobs if is_enough else 1)

    def each_alone(self, work: Callable[[int, Backend], None]) -> None:
        """Call `work` with each target and a back end of its tests, which is then dropped."""
        targets = list(self._hypotheses.columns)
        if not self._summaries.serve(self._hypotheses.first_plan):
            self.for_each(lambda target: work(target, self._new(target).bind()), targets)
            return
        # Only the summaries gain from threads. The rest is short calls, which would share the GIL.
        n_columns = self._hypotheses.n_tests // len(targets)
        batch_size = max(_TESTS_AT_ONCE // n_columns, n_threads(self._n_jobs))
        batches = slices(len(targets) - 1, batch_size)
        for batch in [targets[:1], *(targets[1:][each] for each in batches)]:
            backends = map_tasks(self._after_first_pass, batch, self._n_jobs)
            for target in batch:
                work(target, backends.pop(0))  # The next batch takes its memory.

    def first_pass(self, n_resamples: int, progress: Progress = quiet) -> FirstPass:
        whole = FirstPass.empty(self._hypotheses.n_tests)

        def work(run: tuple[int, slice]) -> None:
            part = self._new(run[0]).first_pass(n_resamples, progress)
            with _LOCK:
                whole.put(run[1], part)

        self.for_each(work, list(self._hypotheses.runs.items()))
        return whole

    def _answers(
        self, method: str, tests: Ints, arguments: tuple[Array, ...], progress: Progress
    ) -> list[tuple[Ints, Any]]:
        answers = []

        def work(request: tuple[int, slice, Ints]) -> None:
            target, rows, own_tests = request
            own = self._take(target)
            answer = getattr(own, method)(own_tests, *(each[rows] for each in arguments), progress)
            answers.append((np.arange(rows.start, rows.stop), answer))
            self._keep(target, own)

        self.for_each(work, list(self._hypotheses.by_target(tests)))
        return answers

    def _take(self, target: int) -> _Target:
        with _LOCK:
            if (own := self._kept.pop(target, None)) is not None:
                self._kept_bytes -= self._bytes(own.held)
        return own or self._new(target)

    def _keep(self, target: int, own: _Target) -> None:
        with _LOCK:
            if self._kept_bytes + self._bytes(own.held) <= self._memory:
                self._kept[target] = own
                self._kept_bytes += self._bytes(own.held)
