"""How large the Bayesian allocator's rounds are, and how much of one a test may get."""

from dataclasses import dataclass

import numpy as np

from .._utils._typing import Floats, Ints
from ..decisions._corrections import Correction
from ..engine._tally import Tally

_ROUND_SHARE = 4
"""A round is one part in this many of what has been spent, so any threshold takes few rounds."""
_LEAST_ROUND_SHARE = 100
"""An open budget can run to billions, so a set round is at least one part in this many."""
_MOST_GROWTH = 3
"""A test gets at most this many times what it has: by then its risk is out of date."""

# Making a resample costs as much as trying it on dozens of features, so a round that went to a
# handful would take long. Where time is all there is to save, a test gets at most the sum of:
_SHARE_OF_ALL = 256
"""One part in this many of what all have had."""
_SHARE_OF_OWN = 4
"""One part in this many of what it has had, so that a lone test still gets on."""
_LEAST_ROOM = 100
"""So many, which cost next to nothing."""

_TEST_CAP = 1e7
"""An open budget stops a test here, with a relative error of 3% at a p-value of 1e-4."""
_EXTREMES_AT_CAP = 20
"""Or later, when a p-value on the threshold would have had this many extreme resamples."""
_TOTAL_CAP = 10**8
"""It stops all tests here, after about a second."""
_AVERAGE_CAP = 10**5
"""Or later, at this many for each."""

_PARTS_BY_RISK = 9
"""Where large p-values move the threshold too, so many parts go by risk and one to all alike."""


def open_budget(tally: Tally) -> int:
    """Return the most that ``n_resamples="auto"`` spends in all."""
    return max(_TOTAL_CAP, _AVERAGE_CAP * tally.n_tests, tally.spent)


@dataclass(frozen=True)
class Rounds:
    """The rounds of one fit."""

    tally: Tally
    per_test: int | None
    """The paper's K, or None if rounds grow."""
    is_open: bool
    """Whether the run ends at a tolerance, and not with a budget."""

    def size(self) -> int:
        """Return the resamples in the next round."""
        tally = self.tally
        if self.per_test is None:
            size = max(tally.spent // _ROUND_SHARE, tally.n_tests)
        elif self.is_open:
            size = max(tally.spent // _LEAST_ROUND_SHARE, self.per_test * tally.n_tests)
        else:
            size = self.per_test * tally.n_tests
        return min(size, tally.remaining)

    def room(self, threshold: float) -> Ints:
        """Return the most resamples that each test may get in the next round."""
        tally = self.tally
        room = np.full(tally.n_tests, tally.remaining)
        if self.per_test is None:
            room = np.minimum(room, _MOST_GROWTH * tally.n_resamples)
        if self.per_test is None and self.is_open:
            shares = tally.spent // _SHARE_OF_ALL + tally.n_resamples // _SHARE_OF_OWN
            room = np.minimum(room, shares + _LEAST_ROOM)
        if self.is_open:
            cap = int(min(max(_TEST_CAP, _EXTREMES_AT_CAP / threshold), tally.budget))
            room = np.clip(cap - tally.n_resamples, 0, room)
        return np.where(tally.is_sampled, room, 0)

    def deal(
        self, weights: Floats, room: Ints, correction: Correction, rng: np.random.Generator
    ) -> Ints:
        """Deal the next round to the tests at random, in proportion to their weights."""
        has_room = room > 0
        weights = weights * has_room
        if not weights.any():
            weights = has_room.astype(float)
        elif not correction.is_stepwise:
            weights = weights + has_room * (weights.sum() / has_room.sum() / _PARTS_BY_RISK)

        live = np.flatnonzero(weights)
        n = np.zeros(room.size, dtype=np.int64)
        if live.size:
            n[live] = rng.multinomial(self.size(), weights[live] / weights.sum())
        return np.minimum(n, room)
