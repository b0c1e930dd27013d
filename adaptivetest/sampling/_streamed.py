"""Count over a matrix that is read a block at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._threads import slices
from .._typing import Ints
from ._counter import Composite, Counter, joined
from ._protocol import Progress


class StreamedCounter(Composite):
    """Holds at most `capacity` features, which `load` reads and binds.

    While a request is for more than that, each round reads them again. Once they fit they stay.
    """

    def __init__(self, load: Callable[[Ints], Counter], n_features: int, capacity: int) -> None:
        self._load, self._capacity = load, capacity
        self._kept: list[tuple[Ints, Counter]] = []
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
        self, method: str, features: Ints, arguments: tuple[Ints, ...], progress: Progress
    ) -> Iterator[tuple[Any, Any]]:
        def ask(counter: Counter, places: Ints, rows: Any) -> tuple[Any, Any]:
            return rows, getattr(counter, method)(places, *(x[rows] for x in arguments), progress)

        if features.size > self._capacity:
            self._kept = []
            for rows in slices(features.size, self._capacity):
                yield ask(self._load(features[rows]), np.arange(rows.stop - rows.start), rows)
            return
        self._keep(features)
        for members, counter in self._kept:
            _, wanted, places = np.intersect1d(features, members, True, return_indices=True)
            if places.size:
                yield ask(counter, places, wanted)
