"""P-values of statistics that order permutations by one sum, by the cheapest sure method."""

import math
from collections.abc import Callable

import numpy as np

from .._utils._typing import Floats, Ints
from ..statistics._scorer import SubsetSums
from ._computed import DEFAULT_PRECISION, Computed
from ._counting import count
from ._importance import sample_tilted
from ._inversion import invert
from ._tilting import tilt
from ._urns import fill_urns

_FIRST_BRANCHES = 200
"""Enough to count at and next to the largest sum, where there is no tilt."""
_MORE_BRANCHES = 30_000
_FIRST_REACH, _LONG_REACH = 64.0, 512.0
_SAMPLING_SLACK = 3
"""Sampling is slow, so it is content with this many times the error aimed at."""
_SAMPLING_WORK = 5e6
"""The most classes that sampling goes through for one tail, at the default precision."""
_MOST_EFFORT = 30
"""A finer precision multiplies the limits on work by at most this."""
_LARGEST_ERROR = 0.25
"""A p-value with a larger relative error is left to resampling."""


def subset_pvalues(sums: SubsetSums, precision: float, seed: int, streams: Ints) -> Computed:
    """Return the chance that each sum is outside its limits."""
    tails = _Tails(sums, precision)
    urns = tails.urns
    effort = min((DEFAULT_PRECISION / precision) ** 2, _MOST_EFFORT)

    def by_counting(questions: Ints, most_branches: float) -> tuple[Floats, Floats]:
        logs = count(urns, questions, int(most_branches))
        return logs, np.where(np.isnan(logs), np.inf, 0.0)

    def by_inversion(questions: Ints, reach: float) -> tuple[Floats, Floats]:
        return invert(urns, tilts, questions, precision, tails.others(questions), reach)

    def by_sampling(questions: Ints, most_work: float) -> tuple[Floats, Floats]:
        own = 2 * streams[tails.rows[questions]] + tails.sides[questions]
        aim = _SAMPLING_SLACK * precision
        return sample_tilted(urns, tilts, questions, aim, most_work, seed, own)

    everything = np.arange(urns.targets.size)
    tails.keep_better(everything, *by_counting(everything, _FIRST_BRANCHES))
    uncounted = np.flatnonzero(tails.errors)
    tilts = tilt(urns, uncounted)
    # Anything from 0 to the bound, which is enough for a tail far smaller than the other.
    halves = np.fmin(tilts.log_factor[uncounted], 0) - math.log(2)
    tails.keep_better(uncounted, halves, np.ones(uncounted.size))

    tails.improve(by_inversion, _FIRST_REACH)
    tails.improve(by_counting, _MORE_BRANCHES * effort)
    tails.improve(by_inversion, _LONG_REACH * math.sqrt(effort))
    tails.improve(by_sampling, _SAMPLING_WORK * effort, slack=_SAMPLING_SLACK)
    return tails.pvalues()


class _Tails:
    """The best that is known so far of the one or two tails of each sum."""

    def __init__(self, sums: SubsetSums, precision: float) -> None:
        self._precision = precision
        self._is_certain = sums.lower >= sums.upper
        is_wanted = np.isfinite([sums.upper, sums.lower]).T & ~self._is_certain[:, None]
        self.rows, self.sides = np.nonzero(is_wanted)
        self.urns = fill_urns(sums, self.rows, 1.0 - 2 * self.sides)
        self.logs, self.errors = np.zeros(self.rows.size), np.full(self.rows.size, np.inf)
        """The logarithm of the answer to each question, and its relative error."""

    def keep_better(self, questions: Ints, logs: Floats, errors: Floats) -> None:
        """Take in the answers that are more precise than those known."""
        is_better = errors < self.errors[questions]
        self.logs[questions[is_better]] = logs[is_better]
        self.errors[questions[is_better]] = errors[is_better]

    def improve(
        self, method: Callable[[Ints, float], tuple[Floats, Floats]], limit: float, slack: float = 1
    ) -> None:
        """Try a method where the error is too large: on a sum's worse tail, then on its other."""
        is_untried = np.ones(self.rows.size, dtype=bool)
        for _ in range(2):
            _, shares = self._totals()
            is_open = shares.sum(axis=1) > slack * self._precision
            own = shares[self.rows, self.sides] * is_untried
            worst = self._by_row(own, 0.0).argmax(axis=1)
            is_due = is_open[self.rows] & (self.sides == worst[self.rows])
            questions = np.flatnonzero(is_due & (own > slack * self._precision / 4))
            if not questions.size:
                return
            is_untried[questions] = False
            self.keep_better(questions, *method(questions, limit))

    def others(self, questions: Ints) -> Floats:
        """Return the logarithm of the other tail of each question's sum, where that is known."""
        known = np.where(self.errors < _LARGEST_ERROR, self._tail_logs(), -np.inf)
        return self._by_row(known, -np.inf)[self.rows[questions], 1 - self.sides[questions]]

    def pvalues(self) -> Computed:
        """Add up the tails."""
        logs, shares = self._totals()
        errors = shares.sum(axis=1)
        is_sure = (errors <= _LARGEST_ERROR) & (logs > -np.inf)
        logs = np.where(self._is_certain, 0.0, np.where(is_sure, logs, np.nan))
        return Computed.from_logs(logs, -np.log1p(-np.minimum(errors, _LARGEST_ERROR)))

    def _by_row(self, values: Floats, fill: float) -> Floats:
        table = np.full((self._is_certain.size, 2), fill)
        table[self.rows, self.sides] = values
        return table

    def _tail_logs(self) -> Floats:
        with np.errstate(divide="ignore"):
            rest = np.log1p(-np.exp(np.minimum(self.logs, 0)))
        return np.where(self.urns.is_complement, rest, self.logs)

    def _totals(self) -> tuple[Floats, Floats]:
        """Return the logarithm of each p-value, and each of its tails' errors as a share of it."""
        totals = np.logaddexp(*self._by_row(self._tail_logs(), -np.inf).T)
        with np.errstate(invalid="ignore", over="ignore"):
            shares = self.errors * np.exp(self.logs - totals[self.rows])
        return totals, self._by_row(np.where(self.errors > 0, shares, 0.0), 0.0)
