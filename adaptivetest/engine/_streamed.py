"""Count over a matrix that is read a block at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._utils._progress import Progress
from .._utils._threads import slices
from .._utils._typing import Array, Ints
from ._backend import Backend
from ._parts import Composite, joined


class Streamed(Composite):
    """Holds at most `capacity` features, which `load` reads and binds.

    While a request is for more than that, each round reads them again. Once they fit they stay.
    """

    def __init__(self, load: Callable[[Ints], Backend], n_features: int, capacity: int) -> None:
        self._load, self._capacity = load, capacity
        self._kept: list[tuple[Ints, Backend]] = []
        blocks = [np.arange(block.start, block.stop) for block in slices(n_features, capacity)]
        if len(blocks) == 1:
            self._keep(blocks[0])
            self.observed = self._kept[0][1].observed
        else:
            self.observed = joined(n_features, blocks, [load(block).observed for block in blocks])

    def _keep(self, features: Ints) -> None:
        held = np.concatenate([features[:0], *(members for members, _ in self._kept)])
        new = np.setdiff1d(features, held, assume_unique=True)
        if held.size + new.size > self._capacity:
            self._kept, new = [], features
        if new.size:
            self._kept.append((new, self._load(new)))

    def _answers(
        self, method: str, features: Ints, arguments: tuple[Array, ...], progress: Progress
    ) -> Iterator[tuple[Ints, Any]]:
        def ask(backend: Backend, places: Ints, rows: Ints) -> tuple[Ints, Any]:
            return rows, getattr(backend, method)(places, *(x[rows] for x in arguments), progress)

        if features.size > self._capacity:
            self._kept = []
            for block in slices(features.size, self._capacity):
                rows = np.arange(block.start, block.stop)
                yield ask(self._load(features[rows]), np.arange(rows.size), rows)
            return
        self._keep(features)
        for members, backend in self._kept:
            _, wanted, places = np.intersect1d(features, members, True, return_indices=True)
            if places.size:
                yield ask(backend, places, wanted)
