"""Run the allocators of many families in step, so that one pass over X serves a round of each.

An allocator is written as if it had the back end to itself. Here each runs as a coroutine: on a
thread of its own, which pauses at every request. Only one thread runs at a time. Once all have
paused, the caller's thread joins their requests into one, and hands out the answers.
"""

import contextvars
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from .._utils._progress import Progress
from .._utils._threads import consecutive_slices, slices
from .._utils._typing import Array, Ints
from ._backend import Backend, Observed
from ._parts import Composite

Work = Callable[[Backend], None]

_MOST_THREADS = 512
"""More families than this take turns, and each turn has its own passes over X."""
_CANCELLED = object()


class _Request(NamedTuple):
    method: str
    arguments: tuple[Array, ...]
    """The first is the tests."""


class _Family(Composite):
    """The back end that one family's `work` sees. Its tests begin at `first` among all."""

    def __init__(self, work: Work, observed: Observed, first: int) -> None:
        self.observed, self._first = observed, first
        self._to_caller: SimpleQueue[Any] = SimpleQueue()
        self._to_family: SimpleQueue[Any] = SimpleQueue()
        run = partial(contextvars.copy_context().run, self._run, work)
        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()

    def resume(self, answer: Any = None) -> _Request | None:
        """Let the work go on, and return its next request, or None if it has ended."""
        self._to_family.put(answer)
        outcome = self._to_caller.get()
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def close(self) -> None:
        self._to_family.put(_CANCELLED)
        self._thread.join()

    def _run(self, work: Work) -> None:
        try:
            self._wait()
            work(self)
            self._to_caller.put(None)
        except BaseException as error:
            self._to_caller.put(error)

    def _wait(self) -> Any:
        if (answer := self._to_family.get()) is _CANCELLED:
            raise GeneratorExit
        return answer

    def _answers(
        self, method: str, tests: Ints, arguments: tuple[Array, ...], progress: Progress
    ) -> list[tuple[Ints, Any]]:
        self._to_caller.put(_Request(method, (self._first + tests, *arguments)))
        return [(np.arange(tests.size), self._wait())]


def run_in_lockstep(backend: Backend, families: Sequence[tuple[Work, slice]]) -> None:
    """Call each family's work with a back end of its tests. Give the families in order."""
    if len(families) == 1:
        families[0][0](backend)
        return
    for turn in slices(len(families), _MOST_THREADS):
        started: list[_Family] = []
        try:
            for work, tests in families[turn]:
                started.append(_Family(work, backend.observed.run(tests), tests.start))
            _serve(backend, started)
        finally:
            for family in started:
                family.close()


def _serve(backend: Backend, families: list[_Family]) -> None:
    requests = {family: family.resume() for family in families}
    while waiting := {family: each for family, each in requests.items() if each is not None}:
        # The commonest kind goes first. Others of the rarer kinds may then join those that wait.
        method = Counter(each.method for each in waiting.values()).most_common(1)[0][0]
        served = {family: each.arguments for family, each in waiting.items() if each[0] == method}
        arguments = map(np.concatenate, zip(*served.values(), strict=True))
        answer = getattr(backend, method)(*arguments)
        runs = consecutive_slices(tests.size for tests, *_ in served.values())
        for family, rows in zip(served, runs, strict=True):
            requests[family] = family.resume(_rows(answer, rows))


def _rows(answer: Any, rows: slice) -> Any:
    """Return a part of an array, or of a named tuple of arrays."""
    if isinstance(answer, np.ndarray):
        return answer[rows]
    return answer._make(column[rows] for column in answer)
