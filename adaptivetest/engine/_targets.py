"""The tests of many targets on one block."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._utils._progress import Progress, quiet
from .._utils._threads import n_threads, run_tasks
from .._utils._typing import Array, Ints
from ._backend import Backend
from ._binding import bind
from ._block import Block
from ._first_pass import FirstPass, Unbound
from ._hypotheses import Hypotheses
from ._parts import Composite

Task = TypeVar("Task")
_BYTES_PER_VALUE = 24
"""What a stored value takes in a back end: as it is, prepared, and with its sample's number."""
_DESIGN_COLUMNS = 12
"""A back end's design and scheme take as much memory as so many dense features."""


def backend_on(block: Block, hypotheses: Hypotheses, memory: float) -> Backend:
    """Return the back end of tests whose columns are all in the block."""
    if len(hypotheses.plans) == 1:
        return bind(hypotheses.first_plan, block, hypotheses.used_columns)
    return TargetsOnBlock(block, hypotheses, memory)


class TargetsOnBlock(Composite, Unbound):
    """Binds each target when it is asked for, to the columns that it is asked for.

    Those back ends are kept for later requests, as far as they fit in `memory` bytes.
    """

    def __init__(self, block: Block, hypotheses: Hypotheses, memory: float) -> None:
        self._block, self._hypotheses, self._memory = block, hypotheses, memory
        self._kept: dict[int, tuple[Ints, Backend]] = {}
        self._kept_bytes: dict[int, float] = {}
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
        """Estimate the memory of a target's back end."""
        return self._design_bytes + self._column_bytes * columns.size

    def for_each(self, work: Callable[[Task], None], targets: Sequence[Task]) -> None:
        """Work on some targets: several at once if they are small, and else each on all threads."""
        # The first goes alone, and prepares the block for the others.
        work(targets[0])
        is_enough = len(targets) > n_threads(self._n_jobs)
        run_tasks(work, targets[1:], self._n_jobs if is_enough else 1)

    def bind(self, target: int, columns: Ints | None = None) -> Backend:
        """Return a new back end of a target's tests: of some rising columns, or of all."""
        columns = self._hypotheses.columns[target] if columns is None else columns
        return bind(self._hypotheses.plans[target], self._block, columns, target)

    def first_pass(self, n_resamples: int, progress: Progress = quiet) -> FirstPass:
        hypotheses, lock = self._hypotheses, threading.Lock()
        whole = FirstPass.empty(hypotheses.n_tests)

        def work(run: tuple[int, int, int]) -> None:
            target, first, end = run
            part = FirstPass.of(self.bind(target), n_resamples, progress)
            with lock:
                whole.put(slice(first, end), part)

        bounds = hypotheses.bounds.tolist()
        self.for_each(work, list(zip(hypotheses.columns, bounds, bounds[1:], strict=False)))
        return whole

    def _answers(
        self, method: str, tests: Ints, arguments: tuple[Array, ...], progress: Progress
    ) -> list[tuple[Ints, Any]]:
        answers = []

        def work(request: tuple[int, slice, Ints]) -> None:
            target, run, columns = request
            held, backend = self._holding(target, columns)
            own = np.searchsorted(held, columns), *(values[run] for values in arguments)
            answer = getattr(backend, method)(*own, progress)
            answers.append((np.arange(run.start, run.stop), answer))

        self.for_each(work, list(self._hypotheses.by_target(tests)))
        return answers

    def _holding(self, target: int, columns: Ints) -> tuple[Ints, Backend]:
        """Return a back end of the target that has these columns, and all columns that it has."""
        if (kept := self._kept.get(target)) is not None:
            columns = np.union1d(kept[0], columns)
            if columns.size == kept[0].size:
                return kept
        bound = columns, self.bind(target, columns)
        if sum(self._kept_bytes.copy().values()) + self._bytes(columns) <= self._memory:
            self._kept[target], self._kept_bytes[target] = bound, self._bytes(columns)
        return bound
