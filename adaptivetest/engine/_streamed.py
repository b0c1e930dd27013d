"""Count over a matrix that is read a block at a time."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._utils._progress import Progress, quiet
from .._utils._threads import map_tasks, slices
from .._utils._typing import Array, Floats, Ints
from ..tails._computed import ROUGH_PRECISION, Computed
from ._backend import Backend, Observed
from ._parts import Composite, joined


class Streamed(Composite):
    """Holds at most `capacity` features, which `load` reads and binds.

    While a request is for more than that, each round reads them again. Once they fit they stay.
    So many blocks are read at once as there are `n_readers`.
    """

    def __init__(
        self, load: Callable[[Ints], Backend], n_features: int, capacity: int, n_readers: int = 1
    ) -> None:
        self._load, self._capacity, self._n_readers = load, capacity, n_readers
        self._kept: list[tuple[Ints, Backend]] = []
        self._n_features = n_features
        self._rough: Computed | None = None
        if n_features <= capacity:
            self._keep(np.arange(n_features))
            self.observed = self._kept[0][1].observed
        else:
            blocks = self._blocks(np.arange(n_features))
            self.observed = joined(n_features, itertools.starmap(self._observe, blocks))

    def _blocks(self, features: Ints) -> Iterator[tuple[Ints, Backend]]:
        """Yield the places of each block among the features, and its back end."""
        pending = slices(features.size, self._capacity)
        while batch := [
            np.arange(each.start, each.stop) for each in itertools.islice(pending, self._n_readers)
        ]:
            loaded = map_tasks(self._load, [features[rows] for rows in batch], self._n_readers)
            for rows in batch:
                yield rows, loaded.pop(0)

    def _observe(self, block: Ints, backend: Backend) -> tuple[Ints, Observed]:
        """Also note a block's rough p-values, which will be asked for, to spare a second read."""
        cheap = np.flatnonzero(backend.observed.is_cheap & backend.observed.tested)
        if cheap.size:
            self._rough = self._rough or Computed.none(self._n_features)
            self._rough.put(
                block[cheap], backend.compute(cheap, np.full(cheap.size, ROUGH_PRECISION))
            )
        return block, backend.observed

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
            for rows, backend in self._blocks(features):
                yield ask(backend, np.arange(rows.size), rows)
                del backend  # The next block takes its memory.
            return
        self._keep(features)
        for members, backend in self._kept:
            _, wanted, places = np.intersect1d(features, members, True, return_indices=True)
            if places.size:
                yield ask(backend, places, wanted)
