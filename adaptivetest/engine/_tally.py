"""The running counts, through which an allocator draws its resamples."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._utils._progress import Progress
from .._utils._typing import Bools, Floats, Ints
from ._backend import Backend


@dataclass(eq=False)
class Tally:
    """All that resampling has shown of each *test*: a feature that can be tested.

    While it is attached to a back end it can grow, within a total `budget` of resamples. Its
    fields hold no reference to the data, and are what a warm start goes on from.
    """

    n_extreme: Ints
    n_resamples: Ints
    exact: Bools
    exact_pvalues: Floats
    seed: int
    fingerprint: str
    """Equal for two fits only if one can go on where the other stopped."""
    spent: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    """After each round: the resamples spent, and the wrong calls expected."""

    @classmethod
    def empty(cls, n_tests: int, seed: int, fingerprint: str) -> "Tally":
        """Return the tally before the first resample."""
        n_extreme, n_resamples = np.zeros((2, n_tests), dtype=np.int64)
        exact = np.zeros(n_tests, dtype=bool)
        return cls(n_extreme, n_resamples, exact, np.zeros(n_tests), seed, fingerprint)

    def attach(self, backend: Backend, budget: int, use_exact: bool, progress: Progress) -> None:
        """Get ready to draw."""
        self._backend, self._use_exact, self._progress = backend, use_exact, progress
        self._features = np.flatnonzero(backend.observed.tested)
        self.n_assignments = backend.observed.n_assignments[self._features]
        self.exact_cost = backend.observed.exact_cost[self._features]
        self.budget = budget
        self.memo: dict[Any, Any] = {}
        """What has been worked out from the counts since they last changed."""

    def detached(self) -> "Tally":
        """Return a copy of the fields alone."""
        return copy.deepcopy(replace(self))

    @property
    def n_tests(self) -> int:
        """The number of tests."""
        return self.exact.size

    @property
    def remaining(self) -> int:
        """The resamples left in the budget."""
        return self.budget - self.spent

    @property
    def estimates(self) -> Floats:
        """The unbiased p-values ``a / n``, which steer allocation. They can be 0."""
        ratios = self.n_extreme / np.maximum(self.n_resamples, 1)
        return np.where(self.exact, self.exact_pvalues, ratios)

    @property
    def pvalues(self) -> Floats:
        """The p-values to report, ``(a + 1) / (n + 1)``."""
        ratios = (self.n_extreme + 1) / (self.n_resamples + 1)
        return np.where(self.exact, self.exact_pvalues, ratios)

    def draw(self, tests: Ints, n: Ints | int) -> None:
        """Give each test `n` more resamples, or its exact p-value once that is as cheap."""
        n = np.broadcast_to(n, tests.shape)
        wanted = (n > 0) & ~self.exact[tests]
        tests, n = tests[wanted], n[wanted].astype(np.int64)
        if self._use_exact:
            cost = self.exact_cost[tests]
            is_due = self.n_resamples[tests] + n >= cost
            if np.where(is_due, cost, n).sum() > self.remaining:
                is_due = n >= cost
            self.enumerate(tests[is_due])
            tests, n = tests[~is_due], n[~is_due]
        self.add(tests, self.peek(tests, n), n)

    def top_up(self, tests: Ints, n: int) -> None:
        """Bring each test up to `n` resamples, as far as the budget goes."""
        tests = tests[~self.exact[tests]]
        self.draw(tests, np.minimum(n - self.n_resamples[tests], self.remaining // tests.size))

    def peek(self, tests: Ints, n: Ints) -> Ints:
        """Pay for the next `n` resamples and count the extreme ones, but do not add them."""
        if not tests.size:
            return n
        self.spent += int(n.sum())
        start = self.n_resamples[tests]
        return self._backend.count(self._features[tests], start, start + n, self._progress)

    def add(self, tests: Ints, n_extreme: Ints, n: Ints) -> None:
        """Add resamples that were paid for."""
        self.n_extreme[tests] += n_extreme
        self.n_resamples[tests] += n
        self.memo.clear()

    def enumerate(self, tests: Ints) -> None:
        """Replace what sampling showed of these tests by their exact p-values."""
        if not tests.size:
            return
        pvalues, n_extreme, n_resamples = self._backend.enumerate(
            self._features[tests], self._progress
        )
        self.exact[tests], self.exact_pvalues[tests] = True, pvalues
        listed = n_resamples > 0
        self.n_extreme[tests[listed]] = n_extreme[listed]
        self.n_resamples[tests[listed]] = n_resamples[listed]
        self.spent += int(self.exact_cost[tests].sum())
        self.memo.clear()
