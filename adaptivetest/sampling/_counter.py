"""Counters: of these numbered resamples of these features, how many are extreme.

A counter has no memory of earlier calls. That is why threads, blocks of features and remote
workers all give the same counts.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._typing import Array, Bools, Floats, Ints
from ._protocol import Enumeration, Progress, Source


@dataclass(frozen=True)
class Observed:
    """What is known of each feature before any resample. Names are those of `Source`."""

    statistic: Floats
    tested: Bools
    n_assignments: Floats
    exact_cost: Floats
    extra: dict[str, Array] = field(default_factory=dict)


def quiet(n_resamples: int) -> None:
    """Report progress to nobody."""


class Counter(ABC):
    """Counts for a set of features, numbered from 0. `features` are always rising."""

    observed: Observed

    @abstractmethod
    def count(self, features: Ints, start: Ints, stop: Ints, progress: Progress = quiet) -> Ints:
        """Count the extreme ones among each feature's resamples `start` to `stop`."""

    @abstractmethod
    def enumerate(self, features: Ints, progress: Progress = quiet) -> Enumeration:
        """Return exact p-values."""

    def close(self) -> None:  # noqa: B027
        """Let go of anything held outside this process."""


def joined(n_features: int, members: Sequence[Ints], parts: Sequence[Observed]) -> Observed:
    """Put the parts' observations together. Features in no part are not tested."""

    def join(arrays: Iterable[Array], fill: Any) -> Array:
        whole = np.full(n_features, fill, dtype=object if fill == "" else None)
        for features, values in zip(members, arrays, strict=True):
            whole[features] = values
        return whole

    names = dict.fromkeys(name for part in parts for name in part.extra)
    return Observed(
        join((part.statistic for part in parts), np.nan),
        join((part.tested for part in parts), False),
        join((part.n_assignments for part in parts), np.inf),
        join((part.exact_cost for part in parts), np.inf),
        {name: join((part.extra.get(name, np.array("")) for part in parts), "") for name in names},
    )


class Composite(Counter):
    """A counter that passes each request on to others."""

    @abstractmethod
    def _answers(
        self, method: str, features: Ints, arguments: tuple[Ints, ...], progress: Progress
    ) -> Iterator[tuple[Any, Any]]:
        """Call `method` of the others, and yield rows of the request with their answers."""

    def count(self, features: Ints, start: Ints, stop: Ints, progress: Progress = quiet) -> Ints:
        counts = np.empty(features.size, dtype=np.int64)
        for rows, answer in self._answers("count", features, (start, stop), progress):
            counts[rows] = answer
        return counts

    def enumerate(self, features: Ints, progress: Progress = quiet) -> Enumeration:
        whole = Enumeration(np.empty(features.size), *np.empty((2, features.size), dtype=np.int64))
        for rows, answer in self._answers("enumerate", features, (), progress):
            for column, values in zip(whole, answer, strict=True):
                column[rows] = values
        return whole


class Partitioned(Composite):
    """Features split once and for all into parts, each with a counter."""

    def __init__(
        self, n_features: int, members: Sequence[Ints], observed: Sequence[Observed]
    ) -> None:
        self.observed = joined(n_features, members, observed)
        self._part, self._place = np.zeros((2, n_features), dtype=np.int64)
        for part, features in enumerate(members):
            self._part[features], self._place[features] = part, np.arange(features.size)

    @abstractmethod
    def _ask(
        self, method: str, requests: dict[int, tuple[Ints, ...]], progress: Progress
    ) -> Iterable[Any]:
        """Call `method` of each part's counter with its arguments, and answer in order."""

    def _answers(
        self, method: str, features: Ints, arguments: tuple[Ints, ...], progress: Progress
    ) -> Iterator[tuple[Ints, Any]]:
        order = np.argsort(self._part[features], kind="stable")
        parts, firsts = np.unique(self._part[features[order]], return_index=True)
        groups = np.split(order, firsts[1:])
        requests = {
            int(part): (self._place[features[rows]], *(values[rows] for values in arguments))
            for part, rows in zip(parts, groups, strict=True)
        }
        return zip(groups, self._ask(method, requests, progress), strict=True)


class InMemoryParts(Partitioned):
    """Parts whose counters are all at hand."""

    def __init__(self, n_features: int, members: Sequence[Ints], parts: Sequence[Counter]) -> None:
        super().__init__(n_features, members, [part.observed for part in parts])
        self.members, self.parts = members, parts

    def _ask(
        self, method: str, requests: dict[int, tuple[Ints, ...]], progress: Progress
    ) -> Iterable[Any]:
        for part, arguments in requests.items():
            yield getattr(self.parts[part], method)(*arguments, progress)


class MatrixSource(Source):
    """The testable features of a counter, as the tests of a sampler."""

    def __init__(self, counter: Counter, settings: Iterable[Any]) -> None:
        observed = counter.observed
        self._counter = counter
        self._features = np.flatnonzero(observed.tested)
        self.n_tests = self._features.size
        self.n_assignments = observed.n_assignments[self._features]
        self.exact_cost = observed.exact_cost[self._features]

        # The statistics stand for the matrix. Rounding hides the order of summation.
        rounded = (np.round(observed.statistic, 6) + 0.0).astype(np.float32)
        digest = hashlib.sha256()
        for item in (rounded, *settings):
            digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
        self.fingerprint = digest.hexdigest()

    def draw_from(self, tests: Ints, start: Ints, n: Ints, progress: Progress) -> Ints:
        return self._counter.count(self._features[tests], start, start + n, progress)

    def enumerate(self, tests: Ints, progress: Progress) -> Enumeration:
        return self._counter.enumerate(self._features[tests], progress)
