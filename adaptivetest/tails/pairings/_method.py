"""The methods for statistics that are smooth functions of a few permuted sums.

`_region` says which sums are extreme, and `_tilting` makes them typical. `_saddlepoint` then gives
the p-value by a formula, which is cheap, and `_sampling` by tilted draws, which are unbiased.
Among many samples, `_series` comes first, for the features that are plainly null.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._utils._threads import run_tasks, slices
from ..._utils._typing import Floats, Ints
from ...counting._abilities import HasOutlines, HasPairings, HasSubsetSums, Outlines, Pairings
from ...counting._scorer import Limits
from .._computed import DEFAULT_PRECISION, LARGEST_ERROR, ROUGH_PRECISION, Computed
from .._method import TailMethod
from ._batch import Batch, Layout
from ._integral import Effort, streams_of
from ._region import LARGEST_SHARE
from ._saddlepoint import by_poles, by_sides
from ._sampling import sampled_tails
from ._series import by_series

PAIRING_COST = 10_000
"""The resamples that take as long as an answer."""
_MANY_SAMPLES = 500
"""From so many, the formula is cheaper than a burn-in, and draws are dear."""
_FEWEST_FOR_POLES = 200
"""With fewer samples, the draws along a pole cost little more than the formula does."""
_FORMULA_SLACK, _DRAWS_AIM, _DRAWS_SLACK = 10, 3, 9
"""Multiples of the precision that is asked for: the formula's largest error, which is several
times what it usually makes; and the errors at which draws stop, at first and in the end."""
_USUAL_DIRECTIONS = 20
_FEWEST_AT_MOST, _MOST_DIRECTIONS, _MOST_ITEMS = 96, 2048, 2**18
"""Draws give up after directions with so many samples in all, but within these limits."""
_USUAL_SAMPLES = 128
"""With fewer, a task gets no more features: their directions, not their values, fill its memory."""
_ITEMS_PER_POLE = 512
"""The formula at a pole is allowed as much effort as draws among so many samples."""
_FEWEST_CLASSES, _MOST_DOUBLINGS = 6, 4
_CLASSES_PER_BLUR = 3.3
"""With so many classes per standard deviation of the tilt's gains, binning adds a quarter to the
variance of the weights' logarithms."""
_CENTRE = 0.1
"""Within so many standard deviations of the centre, the formula is 0 / 0 and the tail a line."""
_ROOM_TO_SPARE = 20.0
_DIGITS = 2.0**20
"""Answers are rounded to one over this, which hides the order in which a batch was added up."""


class Request(NamedTuple):
    """What is asked of some pairings, apart from their tails."""

    layout: Layout
    precision: float
    seed: int
    numbers: Ints
    """As in `Problem`."""

    def effort(self, n_items: int) -> Effort:
        """Return when to stop, where each direction goes through so many items."""
        finer = DEFAULT_PRECISION / self.precision
        most = finer * np.clip(_MOST_ITEMS / n_items, _FEWEST_AT_MOST, _MOST_DIRECTIONS)
        aim, enough = _DRAWS_AIM * self.precision, _DRAWS_SLACK * self.precision
        return Effort(aim, enough, _USUAL_DIRECTIONS * finer**2, most)


class _PairingMethod(TailMethod):
    """It takes the features that have `Pairings`, and are no subset sums."""

    _values_in_a_task: int

    def costs(self) -> Floats | float:
        scorer = self.problem.scorer
        if not isinstance(scorer, HasPairings):
            return np.inf
        if isinstance(scorer, HasSubsetSums):
            return np.where(scorer.is_subset_sum(), np.inf, PAIRING_COST)
        return PAIRING_COST

    @staticmethod
    @abstractmethod
    def pvalues(pairings: Any, request: Request) -> Computed:
        """Return the chance that each r is outside its limits."""

    def _described(self, features: Ints, limits: Limits) -> Any:
        """Return some features as `pvalues` takes them."""
        assert isinstance(self.problem.scorer, HasPairings)
        return self.problem.scorer.pairings(features, *limits)

    @property
    def _has_many_samples(self) -> bool:
        return self.problem.scorer.has_sign and self.problem.scheme.members.size >= _MANY_SAMPLES

    @cached_property
    def _layout(self) -> Layout:
        assert isinstance(self.problem.scorer, HasPairings)
        return Layout.of(self.problem.scorer.design)

    def answer(self, features: Ints, precision: Floats, limits: Limits) -> Computed:
        _, scheme, numbers, n_jobs = self.problem
        answer, layout = Computed.none(features.size), self._layout

        def work(places: Ints) -> None:
            own = features[places]
            request = Request(layout, precision[places[0]], scheme.seed, numbers[own])
            answer.put(places, self.pvalues(self._described(own, limits), request))

        size = self._values_in_a_task // max(scheme.members.size, _USUAL_SAMPLES)
        alike = [np.flatnonzero(precision == each) for each in np.unique(precision)]
        run_tasks(work, (own[part] for own in alike for part in slices(own.size, size)), n_jobs)
        return answer


class PairingSeries(_PairingMethod):
    """Edgeworth's series, where its error is half of that asked for."""

    _values_in_a_task = 2**17

    @property
    def is_cheap(self) -> bool:
        return True

    def costs(self) -> Floats | float:
        is_taken = self._has_many_samples and isinstance(self.problem.scorer, HasOutlines)
        return super().costs() if is_taken else np.inf

    def _described(self, features: Ints, limits: Limits) -> Outlines:
        assert isinstance(self.problem.scorer, HasOutlines)
        return self.problem.scorer.outlines(features, *limits)

    @staticmethod
    def pvalues(pairings: Outlines, request: Request) -> Computed:
        logs, errors = by_series(pairings, request.layout.design)
        return _computed(np.where(errors <= request.precision / 2, logs, np.nan), errors, 1)


class PairingFormula(_PairingMethod):
    """The saddlepoint formula, where its error is small enough."""

    _values_in_a_task = 2**17

    @property
    def is_cheap(self) -> bool:
        return self._has_many_samples

    def costs(self) -> Floats | float:
        is_worth_it = self.problem.scheme.members.size >= _FEWEST_FOR_POLES
        return super().costs() if self.problem.scorer.has_sign or is_worth_it else np.inf

    @staticmethod
    def pvalues(pairings: Pairings, request: Request) -> Computed:
        n_samples = pairings.values.shape[1]
        if pairings.n_target == 1:
            logs, errors = _signed_formula(pairings, request)
        else:
            logs, errors = _in_batches(pairings, request, _by_poles)
        found = _computed(logs, errors, pairings.n_target)
        slack = _FORMULA_SLACK if n_samples < _MANY_SAMPLES else LARGEST_ERROR / DEFAULT_PRECISION
        found.pvalues[np.isfinite(found.errors) & (errors > slack * request.precision)] = np.nan
        return found


class PairingDraws(_PairingMethod):
    """Tilted draws."""

    is_drawn = True
    _values_in_a_task = 2**13

    @staticmethod
    def pvalues(pairings: Pairings, request: Request) -> Computed:
        return _computed(*_in_batches(pairings, request, _by_draws), pairings.n_target)


def _by_sides(batch: Batch, request: Request) -> tuple[Floats, Floats]:
    return by_sides(batch)


def _by_poles(batch: Batch, request: Request) -> tuple[Floats, Floats]:
    return by_poles(
        batch, request.effort(_ITEMS_PER_POLE), request.seed, streams_of(request.numbers)
    )


def _by_draws(batch: Batch, request: Request) -> tuple[Floats, Floats]:
    effort = request.effort(batch.design.n_samples)
    return sampled_tails(batch, effort, request.seed, streams_of(request.numbers))


def _in_batches(
    pairings: Pairings, request: Request, way: Callable[[Batch, Request], tuple[Floats, Floats]]
) -> tuple[Floats, Floats]:
    """Work out the tails beyond positive levels, each with as many classes as its depth needs."""
    levels = np.fmin(pairings.upper, -pairings.lower)
    logs, errors = np.full((2, levels.size), np.nan)
    shares = np.minimum(levels**2, LARGEST_SHARE)
    needed = _CLASSES_PER_BLUR * np.sqrt(pairings.values.shape[1] * shares) / (1 - shares)
    doublings = np.ceil(np.log2(np.maximum(needed / _FEWEST_CLASSES, 1)))
    fewest = 0 if request.precision >= ROUGH_PRECISION else 1
    doublings = np.clip(doublings, fewest, _MOST_DOUBLINGS)
    for each in np.unique(doublings[levels > 0]):
        rows = np.flatnonzero((doublings == each) & (levels > 0))
        batch = Batch(pairings.take(rows), request.layout, _FEWEST_CLASSES << int(each))
        logs[rows], errors[rows] = way(batch, request._replace(numbers=request.numbers[rows]))
    return logs, errors


def _signed_formula(pairings: Pairings, request: Request) -> tuple[Floats, Floats]:
    """Apply the formula at any level, although it takes only those well over 0."""
    lower, upper, n_samples = pairings.lower, pairings.upper, pairings.values.shape[1]
    levels, has_both = np.fmin(upper, -lower), np.isfinite(lower) & np.isfinite(upper)
    # One tail that takes in the centre is all but the other tail.
    is_complement = (levels < 0) & ~has_both
    has_upper = np.isfinite(upper) != is_complement
    sizes = np.maximum(np.abs(levels), _CENTRE / np.sqrt(n_samples))
    lower = np.where(has_both | ~has_upper, -sizes, -np.inf)
    moved = pairings._replace(lower=lower, upper=np.where(has_upper, sizes, np.inf))
    logs, errors = _in_batches(moved, request, _by_sides)

    # Where a level was moved away from the centre, the normal density gives what lies between.
    between = (1 + has_both) * (sizes - np.abs(levels)) * np.sqrt(n_samples / (2 * np.pi))
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.logaddexp(logs, np.log(between))
        rest = np.log1p(-np.exp(logs))
        errors = np.where(is_complement, errors * np.exp(logs - rest), errors)
    return np.where(is_complement, rest, logs), errors


def _computed(logs: Floats, errors: Floats, n_target: int) -> Computed:
    # An answer whose error is too large still shows that a tail is under the least float, but only
    # if that would hold with a peak for each order of the groups, and room to spare.
    margins = np.where(errors > LARGEST_ERROR, _ROOM_TO_SPARE + math.lgamma(n_target + 2), 0)
    with np.errstate(over="ignore"):
        logs, errors = np.rint((logs + margins) * _DIGITS), np.ceil(errors * _DIGITS)
    return Computed.from_relative(logs / _DIGITS, errors / _DIGITS)
