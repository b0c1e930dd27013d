"""The running counts, through which an allocator draws its resamples."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._corrections import Correction
from .._typing import Bools, Floats, Ints
from ..sampling._protocol import Progress, Source


@dataclass
class Counts:
    """All that resampling has shown so far: what a warm start goes on from."""

    n_extreme: Ints
    n_resamples: Ints
    exact: Bools
    exact_pvalues: Floats
    spent: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    """After each round: the resamples spent, and the wrong calls expected."""

    @classmethod
    def empty(cls, n_tests: int) -> "Counts":
        """Return the counts before the first resample."""
        n_extreme, n_resamples = np.zeros((2, n_tests), dtype=np.int64)
        return cls(n_extreme, n_resamples, np.zeros(n_tests, dtype=bool), np.zeros(n_tests))

    @property
    def n_tests(self) -> int:
        """The number of tests."""
        return self.exact.size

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

    def threshold(self, correction: Correction) -> float:
        """Return the cutoff that the correction gives on the estimates."""
        if correction.is_fixed:
            return correction.strictest_threshold(self.n_tests)
        return correction.threshold(self.estimates)


class Tally(Counts):
    """Counts that can grow, within a total `budget` of resamples."""

    def __init__(
        self, counts: Counts, source: Source, budget: int, use_exact: bool, progress: Progress
    ) -> None:
        super().__init__(**copy.deepcopy(vars(counts)))
        self.budget = budget
        self._source, self._use_exact, self._progress = source, use_exact, progress
        self.memo: dict[Any, Any] = {}
        """What has been worked out from the counts since they last changed."""

    @property
    def remaining(self) -> int:
        """The resamples left in the budget."""
        return self.budget - self.spent

    def counts(self) -> Counts:
        """Return the counts alone, which hold no reference to the data."""
        return Counts(**{name: getattr(self, name) for name in Counts.__dataclass_fields__})

    def draw(self, tests: Ints, n: Ints | int) -> None:
        """Give each test `n` more resamples, or its exact p-value once that is as cheap."""
        n = np.broadcast_to(n, tests.shape)
        wanted = (n > 0) & ~self.exact[tests]
        tests, n = tests[wanted], n[wanted].astype(np.int64)
        if self._use_exact:
            cost = self._source.exact_cost[tests]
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
        return self._source.draw_from(tests, self.n_resamples[tests], n, self._progress)

    def add(self, tests: Ints, n_extreme: Ints, n: Ints) -> None:
        """Add resamples that were paid for."""
        self.n_extreme[tests] += n_extreme
        self.n_resamples[tests] += n
        self.memo.clear()

    def enumerate(self, tests: Ints) -> None:
        """Replace what sampling showed of these tests by their exact p-values."""
        if not tests.size:
            return
        pvalues, n_extreme, n_resamples = self._source.enumerate(tests, self._progress)
        self.exact[tests], self.exact_pvalues[tests] = True, pvalues
        listed = n_resamples > 0
        self.n_extreme[tests[listed]] = n_extreme[listed]
        self.n_resamples[tests[listed]] = n_resamples[listed]
        self.spent += int(self._source.exact_cost[tests].sum())
        self.memo.clear()
