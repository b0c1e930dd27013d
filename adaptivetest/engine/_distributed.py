"""Count on the workers of a Dask cluster, where the blocks of features stay."""

import sys
import time
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from .._utils._interrupts import uninterrupted
from .._utils._progress import Progress
from .._utils._typing import Array, Ints
from ..inputs._blocks import block_size, in_memory
from ._backend import Backend, Observed
from ._parts import Partitioned, Requests

Bind = Callable[[Any, Array, Ints], Backend]
_PATIENCE = 0.5
"""Seconds to wait for an answer before asking whether its worker is still there."""
_PAUSE = 0.02
"""Seconds between two looks for a block that is still being made."""


def active_client() -> Any:
    """Return the ``dask.distributed`` client that the user has started, if any."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None


def _bind_block(bind: Bind, block: Any, names: Array, first: int) -> Backend:
    return bind(in_memory(block), names, first + np.arange(names.size))


def _observed(backend: Backend) -> Observed:
    return backend.observed


def _call(backend: Backend, method: str, *arguments: Array) -> tuple[Any, int]:
    """Return the answer, and the progress that was made."""
    steps: list[int] = []
    return getattr(backend, method)(*arguments, steps.append), sum(steps)


def _worker_for(holders: Collection[str], running: set[str]) -> str | None:
    """Return the worker that should get a block's call, or None while nobody holds the block.

    The future's status is not asked, since the block may be finished after its holders were read.
    """
    if not holders:
        return None
    # If only a retired worker has the block, any other fetches it from there.
    return min(running.intersection(holders) or running, default=None)


class Distributed(Partitioned):
    """Each block's back end is a future. Only requests and counts travel.

    Back ends have no memory of earlier requests, so one that is lost with its worker is made again
    from the array's graph, and gives the same counts.
    """

    def __init__(self, client: Any, array: Any, names: Array, bind: Bind) -> None:
        with uninterrupted():
            from dask import delayed

        width = min(max(array.chunks[1]), block_size(array))
        array = array.rechunk({0: -1} if width == max(array.chunks[1]) else {0: -1, 1: width})
        members = np.split(np.arange(names.size), np.cumsum(array.chunks[1])[:-1])
        blocks = [pair for pair in zip(array.to_delayed()[0], members, strict=True) if pair[1].size]
        members = [features for _, features in blocks]
        plan = delayed(bind, traverse=False)
        self._client = client
        self._blocks = client.compute(
            [
                delayed(_bind_block)(plan, block, names[features], int(features[0]))
                for block, features in blocks
            ]
        )
        calls = dict.fromkeys(range(len(members)), (_observed,))
        super().__init__(names.size, members, list(self._gather(calls)))

    def _ask(self, method: str, requests: Requests, progress: Progress) -> Iterable[Any]:
        calls = {part: (_call, method, *arguments) for part, arguments in requests.items()}
        for answer, n_resamples in self._gather(calls):
            progress(n_resamples)
            yield answer

    def _gather(self, calls: dict[int, tuple[Any, ...]]) -> Iterable[Any]:
        """Run each call beside its block, and yield the answers in order."""
        submitted = self._submit(calls)
        for part in calls:
            while True:
                try:
                    answer = submitted[part][1].result(timeout=_PATIENCE)
                    break
                except TimeoutError:
                    if submitted[part][1].status == "error":
                        submitted[part][1].result()  # The task's own error, not our patience.
                    workers = self._running_workers()
                    lost = [each for each in submitted if submitted[each][0] not in workers]
                    self._client.cancel([submitted[each][1] for each in lost])
                    submitted |= self._submit({each: calls[each] for each in lost})
            del submitted[part]
            yield answer

    def _running_workers(self) -> set[str]:
        """Return the workers that take tasks. One that has retired may still be listed."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        return {name for name, about in workers.items() if about["status"] in ("running", "paused")}

    def _submit(self, calls: dict[int, tuple[Any, ...]]) -> dict[int, tuple[str, Any]]:
        """Tie each call to its block's worker. Left free, idle workers would fetch blocks."""
        submitted: dict[int, tuple[str, Any]] = {}
        while waiting := [part for part in calls if part not in submitted]:
            holders = self._client.who_has([self._blocks[part] for part in waiting])
            workers = self._running_workers()
            for part in waiting:
                backend, (function, *arguments) = self._blocks[part], calls[part]
                if backend.status in ("error", "cancelled"):
                    backend.result()  # Raises what went wrong.
                if worker := _worker_for(holders.get(backend.key, ()), workers):
                    options = {"workers": [worker], "pure": False}
                    call = self._client.submit(function, backend, *arguments, **options)
                    submitted[part] = worker, call
            if len(submitted) < len(calls):
                time.sleep(_PAUSE)
        return submitted

    def close(self) -> None:
        self._client.cancel(self._blocks)
