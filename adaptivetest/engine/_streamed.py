"""Count over a matrix that is read a block at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._utils._progress import Progress, quiet
from .._utils._threads import slices
from .._utils._typing import Array, Floats, Ints
from ..tails._computed import ROUGH_PRECISION, Computed
from ._backend import Backend, Observed
from ._parts import Composite, joined


class Streamed(Composite):
    """Holds at most `capacity` features, which `load` reads and binds.

    While a request is for more than that, each round reads them again. Once they fit they stay.
    """

    def __init__(self, load: Callable[[Ints], Backend], n_features: int, capacity: int) -> None:
        self._load, self._capacity = load, capacity
        self._kept: list[tuple[Ints, Backend]] = []
        self._n_features = n_features
        self._rough: Computed | None = None
        blocks = [np.arange(block.start, block.stop) for block in slices(n_features, capacity)]
        if len(blocks) == 1:
            self._keep(blocks[0])
            self.observed = self._kept[0][1].observed
        else:
            self.observed = joined(n_features, blocks, [self._observe(block) for block in blocks])

    def _observe(self, block: Ints) -> Observed:
        """Read a block. Its rough p-values will be asked for, and would cost a second read."""
        backend = self._load(block)
        cheap = np.flatnonzero(backend.observed.is_cheap & backend.observed.tested)
        if cheap.size:
            self._rough = self._rough or Computed.none(self._n_features)
            self._rough.put(
                block[cheap], backend.compute(cheap, np.full(cheap.size, ROUGH_PRECISION))
            )
        return backend.observed

    def compute(self, features: Ints, precision: Floats, progress: Progress = quiet) -> Computed:
        if self._rough is None or np.any(precision != ROUGH_PRECISION):
            return super().compute(features, precision, progress)
        return Computed(*(each[features] for each in self._rough))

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
