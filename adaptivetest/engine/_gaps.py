"""Features in memory, in parts that lack the same samples. A complete table is one part."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils._progress import Progress
from .._utils._typing import Ints
from ..inputs._design import Design
from ._parts import Partitioned, Requests
from ._tiles import Tiles


class Part(NamedTuple):
    """Features with the same samples: their numbers, their values, and those samples' design."""

    members: Ints
    features: Any
    design: Design


def split_by_gaps(
    features: Any, design: Design, incomplete: Ints, n_features: int
) -> Iterator[Part]:
    """Yield the parts. A feature is tested as if its missing samples had never been taken."""
    if not incomplete.size:
        yield Part(np.arange(n_features), features, design)
        return
    members_by_gaps: dict[bytes, list[int]] = {}
    if incomplete.size < n_features:
        members_by_gaps[b""] = np.setdiff1d(np.arange(n_features), incomplete).tolist()
    for feature in incomplete.tolist():
        gaps = np.flatnonzero(np.isnan(features.dense(slice(feature, feature + 1))[0]))
        members_by_gaps.setdefault(gaps.tobytes(), []).append(feature)
    for key, listed in members_by_gaps.items():
        members = np.array(listed)
        present = np.delete(np.arange(design.n_samples), np.frombuffer(key, dtype=np.intp))
        if present.size:
            yield Part(members, features.take(members, present), design.take(present))


class InMemory(Partitioned):
    """Parts whose tiles are all at hand."""

    def __init__(self, n_features: int, members: Sequence[Ints], parts: Sequence[Tiles]) -> None:
        super().__init__(n_features, members, [part.observed for part in parts])
        self._members, self._parts = members, parts

    def _ask(self, method: str, requests: Requests, progress: Progress) -> Iterable[Any]:
        for part, arguments in requests.items():
            yield getattr(self._parts[part], method)(*arguments, progress)

    def joint(self) -> tuple[Ints, Tiles]:
        """Return the features that are resampled together, and their tiles."""
        pairs = list(zip(self._members, self._parts, strict=True))
        if len(pairs) > 1:
            pairs = [(members, tiles) for members, tiles in pairs if tiles.observed.tested.any()]
        if len(pairs) != 1:
            raise ValueError(
                "A joint distribution needs testable features that all have the same samples, "
                "but here they lack different ones. Impute, drop the features with gaps, or use "
                "an allocator with correction='holm'."
            )
        return pairs[0]
