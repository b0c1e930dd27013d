"""P-values of statistics that order permutations by one sum, by the cheapest sure method.

Every method obeys one rule: it gives a tail with an error that holds, or an infinite error. The
next method then takes over.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._utils._typing import Floats, Ints
from ..statistics._scorer import SubsetSums
from ._computed import DEFAULT_PRECISION, LARGEST_ERROR, Computed
from ._counting import count
from ._importance import sample_tilted
from ._inversion import invert
from ._tilting import Tilts, tilt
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

Answers = tuple[Floats, Floats]
"""The logarithm of each tail, and its relative error."""


class Method(NamedTuple):
    """A way to answer questions, and when to try it."""

    answer: Callable[["_Tails", Ints], Answers]
    slack: float = 1
    """It is tried where the error is over so many times that aimed at: with 0, unless exact."""


def _by_brief_counting(tails: "_Tails", questions: Ints) -> Answers:
    return count(tails.urns, questions, _FIRST_BRANCHES)


def _by_counting(tails: "_Tails", questions: Ints) -> Answers:
    return count(tails.urns, questions, int(_MORE_BRANCHES * tails.effort))


def _by_chernoff(tails: "_Tails", questions: Ints) -> Answers:
    """Anything from 0 to the bound, which is enough for a tail far smaller than the other."""
    bounds = np.where(tails.tilts.theta[questions] >= 0, tails.tilts.log_factor[questions], 0)
    return np.fmin(bounds, 0) - math.log(2), np.ones(questions.size)


def _by_brief_inversion(tails: "_Tails", questions: Ints) -> Answers:
    others = tails.others(questions)
    return invert(tails.urns, tails.tilts, questions, tails.precision, others, _FIRST_REACH)


def _by_inversion(tails: "_Tails", questions: Ints) -> Answers:
    others, reach = tails.others(questions), _LONG_REACH * math.sqrt(tails.effort)
    return invert(tails.urns, tails.tilts, questions, tails.precision, others, reach)


def _by_sampling(tails: "_Tails", questions: Ints) -> Answers:
    limits = _SAMPLING_SLACK * tails.precision, _SAMPLING_WORK * tails.effort
    streams = tails.streams[questions]
    return sample_tilted(tails.urns, tails.tilts, questions, *limits, tails.seed, streams)


METHODS = {
    "brief counting": Method(_by_brief_counting, slack=0),
    "Chernoff": Method(_by_chernoff, slack=0),
    "brief inversion": Method(_by_brief_inversion),
    "counting": Method(_by_counting),
    "inversion": Method(_by_inversion),
    "sampling": Method(_by_sampling, slack=_SAMPLING_SLACK),
}
"""From the cheapest to the dearest."""


def subset_pvalues(
    sums: SubsetSums,
    precision: float,
    seed: int,
    streams: Ints,
    methods: Sequence[str] = tuple(METHODS),
) -> Computed:
    """Return the chance that each sum is outside its limits."""
    tails = _Tails(sums, precision, seed, streams)
    for name in methods:
        tails.improve(METHODS[name])
    return tails.pvalues()


class _Tails:
    """The best that is known so far of the one or two tails of each sum."""

    def __init__(self, sums: SubsetSums, precision: float, seed: int, streams: Ints) -> None:
        self._is_certain = sums.lower >= sums.upper
        is_wanted = np.isfinite([sums.upper, sums.lower]).T & ~self._is_certain[:, None]
        self._rows, self._sides = np.nonzero(is_wanted)
        self.urns = fill_urns(sums, self._rows, 1.0 - 2 * self._sides)
        self.precision, self.seed = precision, seed
        self.effort = min((DEFAULT_PRECISION / precision) ** 2, _MOST_EFFORT)
        self.streams = 2 * streams[self._rows] + self._sides
        self._logs, self._errors = np.zeros(self._rows.size), np.full(self._rows.size, np.inf)

    @cached_property
    def tilts(self) -> Tilts:
        """The tilts of the questions that have not been counted."""
        return tilt(self.urns, np.flatnonzero(self._errors))

    def improve(self, method: Method) -> None:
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
            questions = np.flatnonzero(is_due & (own > allowed / 4))
            if not questions.size:
                return
            is_untried[questions] = False
            self._ask(method, questions)

    def _ask(self, method: Method, questions: Ints) -> None:
        """Take in the method's answers that are more precise than those known."""
        logs, errors = method.answer(self, questions)
        is_better = errors < self._errors[questions]
        self._logs[questions[is_better]] = logs[is_better]
        self._errors[questions[is_better]] = errors[is_better]

    def others(self, questions: Ints) -> Floats:
        """Return the logarithm of the other tail of each question's sum, where that is known."""
        known = np.where(self._errors < LARGEST_ERROR, self._tail_logs(), -np.inf)
        return self._by_row(known, -np.inf)[self._rows[questions], 1 - self._sides[questions]]

    def pvalues(self) -> Computed:
        """Add up the tails."""
        logs, shares = self._totals()
        logs = np.where(self._is_certain, 0.0, logs)
        return Computed.from_relative(logs, shares.sum(axis=1))

    def _by_row(self, values: Floats, fill: float) -> Floats:
        table = np.full((self._is_certain.size, 2), fill)
        table[self._rows, self._sides] = values
        return table

    def _tail_logs(self) -> Floats:
        with np.errstate(divide="ignore"):
            rest = np.log1p(-np.exp(np.minimum(self._logs, 0)))
        return np.where(self.urns.is_complement, rest, self._logs)

    def _totals(self) -> tuple[Floats, Floats]:
        """Return the logarithm of each p-value, and each of its tails' errors as a share of it."""
        totals = np.logaddexp(*self._by_row(self._tail_logs(), -np.inf).T)
        with np.errstate(invalid="ignore", over="ignore"):
            shares = self._errors * np.exp(self._logs - totals[self._rows])
        return totals, self._by_row(np.where(self._errors > 0, shares, 0.0), 0.0)
