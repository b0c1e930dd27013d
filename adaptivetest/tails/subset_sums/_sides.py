"""The upper and the lower tail of each sum, and which of them to ask a method for next."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..._utils._typing import Floats, Ints
from ...counting._abilities import SubsetSums
from .._computed import DEFAULT_PRECISION, LARGEST_ERROR, Computed
from ._classes import populations_of
from ._tilting import Tilts, tilt

_MOST_EFFORT = 30
"""A finer precision multiplies the limits on work by at most this."""
Answers = tuple[Floats, Floats]
"""The logarithm of each tail, and its relative error, which is infinite on failure."""


class Sides:
    """The best that is known so far of the one or two tails of each sum."""

    def __init__(self, sums: SubsetSums, precision: float, seed: int, streams: Ints) -> None:
        self._is_certain = sums.lower >= sums.upper
        is_wanted = np.isfinite([sums.upper, sums.lower]).T & ~self._is_certain[:, None]
        self._is_mirrored = sums.is_mirrored
        is_wanted[:, 1] &= not self._is_mirrored
        self._rows, self._sides = np.nonzero(is_wanted)
        self.populations = populations_of(sums, self._rows, 1.0 - 2 * self._sides)
        self.precision, self.seed = precision, seed
        self.effort = min((DEFAULT_PRECISION / precision) ** 2, _MOST_EFFORT)
        """What the methods multiply their limits on work by."""
        self.streams = 2 * streams[self._rows] + self._sides
        self._logs, self._errors = np.zeros(self._rows.size), np.full(self._rows.size, np.inf)

    @cached_property
    def tilts(self) -> Tilts:
        """The tilts of the tails that have not been counted."""
        return tilt(self.populations, np.flatnonzero(self._errors))

    def improve(self, method: "SumMethod") -> None:
        """Try a method where the error is too large: on a sum's worse tail, then on its other."""
        if not method.slack:
            self._ask(method, np.flatnonzero(self._errors))
            return
        allowed, is_untried = method.slack * self.precision, np.ones(self._rows.size, dtype=bool)
        for _ in range(2):
            _, shares = self._totals()
            is_open = shares.sum(axis=1) > allowed
            own = np.where(is_untried, shares[self._rows, self._sides], 0)
            worst = self._by_row(own, 0.0).argmax(axis=1)
            is_due = is_open[self._rows] & (self._sides == worst[self._rows])
            tails = np.flatnonzero(is_due & (own > allowed / 4))
            if not tails.size:
                return
            is_untried[tails] = False
            self._ask(method, tails)

    def _ask(self, method: "SumMethod", tails: Ints) -> None:
        """Take in the method's answers that are more precise than those known."""
        logs, errors = method.answer(self, tails)
        is_better = errors < self._errors[tails]
        self._logs[tails[is_better]] = logs[is_better]
        self._errors[tails[is_better]] = errors[is_better]

    def others(self, tails: Ints) -> Floats:
        """Return the logarithm of the other tail of each sum, where that is known."""
        known = np.where(self._errors < LARGEST_ERROR, self._tail_logs(), -np.inf)
        return self._by_row(known, -np.inf)[self._rows[tails], 1 - self._sides[tails]]

    def pvalues(self) -> Computed:
        """Add up the tails."""
        logs, shares = self._totals()
        logs = np.where(self._is_certain, 0.0, logs + np.log(2) * self._is_mirrored)
        return Computed.from_relative(logs, shares.sum(axis=1))

    def _by_row(self, values: Floats, fill: float) -> Floats:
        table = np.full((self._is_certain.size, 2), fill)
        table[self._rows, self._sides] = values
        return table

    def _tail_logs(self) -> Floats:
        with np.errstate(divide="ignore"):
            rest = np.log1p(-np.exp(np.minimum(self._logs, 0)))
        return np.where(self.populations.is_complement, rest, self._logs)

    def _totals(self) -> tuple[Floats, Floats]:
        """Return the logarithm of each p-value, and each of its tails' errors as a share of it."""
        totals = np.logaddexp(*self._by_row(self._tail_logs(), -np.inf).T)
        with np.errstate(invalid="ignore", over="ignore"):
            shares = self._errors * np.exp(self._logs - totals[self._rows])
        return totals, self._by_row(np.where(self._errors > 0, shares, 0.0), 0.0)


class SumMethod(ABC):
    """A way to work out one tail of a sum."""

    slack: float = 1
    """It is tried where the error is over so many times that aimed at: with 0, unless exact."""

    @abstractmethod
    def answer(self, sides: Sides, tails: Ints) -> Answers:
        """Work out these tails of ``sides.populations``."""
