"""The running counts, through which an allocator draws its resamples."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from .._utils._typing import Bools, Floats, Ints
from ..tails._computed import DEFAULT_PRECISION, ROUGH_PRECISION, Computed, Split
from ..tails._guards import guarded
from ._backend import Backend
from ._identity import Identity

Remembered = TypeVar("Remembered")
TAILS_EDITION = 2
"""Raise this when a tail method is corrected, so that a warm start computes its values afresh."""


@dataclass(eq=False)
class Tally:
    """All that is known of each *test*: a feature that can be tested.

    While it is attached to a back end it can grow, within a total `budget` of resamples. Its
    fields hold no reference to the data, and are what a warm start goes on from.
    """

    n_extreme: Ints
    n_resamples: Ints
    exact: Bools
    exact_pvalues: Floats
    computed_pvalues: Floats
    """What the tails gave, or NaN. They cost none of the budget."""
    errors: Floats
    """The errors of those, as `Computed` has them."""
    precision: Floats
    """The finest that the tails were asked for: infinite if never, and 0 if it is of no use."""
    seed: int
    fingerprint: str
    checksum: str = ""
    """These two are the fit's `Identity`."""
    spent: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    """After each round: the resamples spent, and the wrong calls expected."""
    tails_edition: int = 1
    """That of the computed p-values. A pickle without one has the first."""
    budget = 0
    """The most that `spent` may come to. Each fit sets its own, so it is no field."""

    @classmethod
    def empty(cls, n_tests: int, seed: int, identity: Identity) -> "Tally":
        """Return the tally before the first resample."""
        return cls(
            n_extreme=np.zeros(n_tests, dtype=np.int64),
            n_resamples=np.zeros(n_tests, dtype=np.int64),
            exact=np.zeros(n_tests, dtype=bool),
            exact_pvalues=np.zeros(n_tests),
            seed=seed,
            fingerprint=identity.fingerprint,
            checksum=identity.checksum,
            **no_tails(n_tests),
        )

    def attach(self, backend: Backend, use_exact: bool) -> None:
        """Get ready to draw."""
        self._backend, self.use_exact = backend, use_exact
        self._features = np.flatnonzero(backend.observed.tested)
        self.observed = backend.observed.take(self._features)
        self._memo: dict[Hashable, Any] = {}

    def without_backend(self) -> "Tally":
        """Return a tally that shares these fields, and holds nothing of the data."""
        return replace(self)

    @property
    def n_tests(self) -> int:
        """The number of tests."""
        return self.exact.size

    @property
    def remaining(self) -> int:
        """The resamples left in the budget."""
        return self.budget - self.spent

    def remembered(self, key: Hashable, make: Callable[[], Remembered]) -> Remembered:
        """Return ``make()``, worked out once until the tally changes. Never write to it."""
        if key not in self._memo:
            self._memo[key] = make()
        return self._memo[key]

    @property
    def is_computed(self) -> Bools:
        """Whether the tails gave the p-value."""
        return self.remembered("is computed", lambda: ~(self.is_sampled | self.exact))

    @property
    def is_sampled(self) -> Bools:
        """Whether the p-value rests on the counts alone, so that more resamples would help."""
        return self.remembered("is sampled", lambda: np.isnan(self.computed_pvalues) & ~self.exact)

    @property
    def can_compute(self) -> Bools:
        """Whether the tails offer a p-value, and have not been asked for it."""
        return np.isfinite(self.observed.tail_cost) & np.isinf(self.precision) & ~self.exact

    @property
    def estimates(self) -> Floats:
        """The unbiased p-values ``a / n``, which steer allocation. They can be 0."""
        return self.remembered("estimates", self._estimates)

    def _estimates(self) -> Floats:
        return self.overwrite_known(self.n_extreme / np.maximum(self.n_resamples, 1))

    @property
    def pvalues(self) -> Floats:
        """The p-values to report, ``(a + 1) / (n + 1)``."""
        return self.overwrite_known((self.n_extreme + 1) / (self.n_resamples + 1))

    def overwrite_known(self, sampled: Floats) -> Floats:
        """Write the exact and the computed p-values over these sampled ones, and return them."""
        known, pvalues = self.remembered("known", self._known)
        sampled[known] = pvalues
        return sampled

    def _known(self) -> tuple[Ints | slice, Floats]:
        known = self._index(np.flatnonzero(~self.is_sampled))
        is_exact = self.exact[known]
        return known, np.where(is_exact, self.exact_pvalues[known], self.computed_pvalues[known])

    def draw(self, tests: Ints, n: Ints | int) -> None:
        """Give each test `n` more resamples, or its p-value itself once that is as cheap."""
        n = np.broadcast_to(n, tests.shape).astype(np.int64)
        tests, n = _where((n > 0) & self.is_sampled[tests], tests, n)
        is_due = self.n_resamples[tests] + n >= self.observed.tail_cost[tests]
        if is_due.any():
            self.compute(tests[is_due & self.can_compute[tests]])
            tests, n = _where(self.is_sampled[tests], tests, n)
        if self.use_exact:
            cost = self.observed.exact_cost[tests]
            is_due = self.n_resamples[tests] + n >= cost
            if is_due.any() and np.where(is_due, cost, n).sum() > self.remaining:
                is_due = n >= cost
            self.enumerate(tests[is_due])
            tests, n = _where(~is_due, tests, n)
        self.add(tests, self.peek(tests, n), n)

    def top_up(self, tests: Ints, n: int) -> None:
        """Bring each test up to `n` resamples, as far as the budget goes."""
        tests = tests[self.is_sampled[tests]]
        most = self.remaining // max(tests.size, 1)
        self.draw(tests, np.minimum(n - self.n_resamples[tests], most))

    def peek(self, tests: Ints, n: Ints) -> Ints:
        """Pay for the next `n` resamples and count the extreme ones, but do not add them."""
        if not tests.size:
            return n
        self.spent += int(n.sum())
        start = self.n_resamples[tests]
        return self._backend.count(self._features[tests], start, start + n)

    def add(self, tests: Ints, n_extreme: Ints, n: Ints) -> None:
        """Add resamples that were paid for."""
        self.n_extreme[tests] += n_extreme
        self.n_resamples[tests] += n
        self._memo.clear()

    def enumerate(self, tests: Ints) -> None:
        """Replace what sampling showed of these tests by their exact p-values."""
        if not tests.size:
            return
        features = self._features[tests]
        pvalues, n_extreme, n_resamples = self._backend.enumerate(features)
        self.exact[tests], self.exact_pvalues[tests] = True, pvalues
        listed = n_resamples > 0
        self.n_extreme[tests[listed]] = n_extreme[listed]
        self.n_resamples[tests[listed]] = n_resamples[listed]
        self.spent += int(self.observed.exact_cost[tests].sum())
        self._memo.clear()

    def compute(self, tests: Ints, precision: float = DEFAULT_PRECISION) -> None:
        """Ask the tails for p-values. Keep those that are better, and that pass the guards."""
        if not tests.size:
            return
        own = self._index(tests)
        found = self._backend.compute(self._features[own], np.full(tests.size, precision))
        found, earlier = (
            self._guarded(own, found),
            Computed(self.computed_pvalues[own], self.errors[own]),
        )
        is_sound = ~np.isnan(found.pvalues)
        # Where two answers are apart, the later is that of the more careful method.
        is_apart = np.abs(np.log(found.pvalues / earlier.pvalues)) > found.errors + earlier.errors
        is_better = is_sound & (is_apart | ~(found.errors > earlier.errors))
        self.computed_pvalues[own] = np.where(is_better, found.pvalues, earlier.pvalues)
        self.errors[own] = np.where(is_better, found.errors, earlier.errors)
        # Where a cheap method failed, the slower ones are still to be tried.
        failed = np.inf if precision >= ROUGH_PRECISION else 0
        self.precision[own] = np.where(is_sound, precision, failed)
        self._memo.clear()

    def check(self, tests: Ints, n: int) -> None:
        """Give computed tests `n` resamples, and forget the p-values that their counts refute."""
        sizes = np.full(tests.size, n)
        self.add(tests, self.peek(tests, sizes), sizes)
        kept = self._guarded(tests, Computed(self.computed_pvalues[tests], self.errors[tests]))
        refuted = tests[np.isnan(kept.pvalues)]
        self.computed_pvalues[refuted] = self.errors[refuted] = np.nan
        self.precision[refuted] = np.inf
        self._memo.clear()

    def split(self, tests: Ints, most_levels: int) -> Split:
        """Return rough estimates of small p-values. They are not kept, as they make no call."""
        found = self._backend.split(self._features[tests], np.full(tests.size, most_levels))
        kept = self._guarded(tests, Computed(found.pvalues, found.errors))
        return found._replace(pvalues=kept.pvalues)

    def _index(self, tests: Ints) -> Ints | slice:
        """Return an index of some sorted tests, which makes no copies if they are all."""
        return slice(None) if tests.size == self.n_tests else tests

    def _guarded(self, tests: Ints | slice, computed: Computed) -> Computed:
        counts = self.n_extreme[tests], self.n_resamples[tests]
        return guarded(computed, self.observed.least_pvalue[tests], *counts)


def no_tails(n_tests: int) -> dict[str, Any]:
    """Return the fields of a tally whose tails have not been asked."""
    return {
        "computed_pvalues": np.full(n_tests, np.nan),
        "errors": np.full(n_tests, np.nan),
        "precision": np.full(n_tests, np.inf),
        "tails_edition": TAILS_EDITION,
    }


def _where(is_wanted: Bools, tests: Ints, n: Ints) -> tuple[Ints, Ints]:
    return (tests, n) if is_wanted.all() else (tests[is_wanted], n[is_wanted])
