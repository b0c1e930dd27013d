"""The tail of a sum, by sampling from its tilted law. It is unbiased whatever the values are.

The expectation that `_tilting` leaves open is, for draws S that have the right counts,

    P(counts) * mean(exp(-theta (S - s)) if S >= s else 0).

This is importance sampling (Siegmund 1976, Annals of Statistics 4:673-684). A table of the chances
that later classes complete a count lets every draw have the right ones. In the code S is `drawn`,
s is `target`, and the exponential is `weight`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlog1py, xlogy

from ..._utils._jit import bare_kernel, kernel, subkernel
from ..._utils._random import first_state, uniform
from ..._utils._streams import SUBSET_SUM_DRAWS
from ..._utils._typing import Floats, Ints
from ._population import ANY_NUMBER, Population, population_of
from ._sides import Answers, Sides, SumMethod

_WORK = 5e6
"""The most classes that the draws of one tail go through, at the default precision."""
_FEWEST_DRAWS = 400
"""The error is judged after each run of this many draws."""
_FEWEST_HITS = 30
"""With fewer effective draws at the target, their variance cannot be trusted."""
_LARGEST_TABLE = 2**22
"""The most classes × counts whose chances are tabulated."""


class TiltedSampling(SumMethod):
    """It is slow, and so is content with three times the error aimed at."""

    slack = 3

    def answer(self, sides: Sides, tails: Ints) -> Answers:
        logs, errors = np.zeros(tails.size), np.full(tails.size, np.inf)
        for row, tail in enumerate(tails):
            if sides.tilts.is_typical[tail]:
                logs[row], errors[row] = self._sample(sides, tail)
        return logs, np.where(np.isfinite(logs), errors, np.inf)

    def _sample(self, sides: Sides, tail: int) -> tuple[float, float]:
        populations, tilts = sides.populations, sides.tilts
        population, first = population_of(populations, tail)
        sizes, n_chosen = population.sizes, population.n_chosen
        if sizes.size * (n_chosen.max() + 1) > _LARGEST_TABLE:
            return 0.0, np.inf
        chances = tilts.chances[first : first + sizes.size]
        pmfs, starts = _binomials(sizes, chances, populations.log_factorials)
        completions, log_counts = _completions(population, pmfs, starts)

        aim = _Aim(
            populations.targets[tail],
            populations.cutoffs[tail],
            tilts.theta[tail],
            precision=self.slack * sides.precision,
            most_draws=int(_WORK * sides.effort / (sizes.size + np.abs(n_chosen).sum())),
        )
        stream = sides.seed, SUBSET_SUM_DRAWS + int(sides.streams[tail])
        mean, error = _draw(population, (pmfs, starts, completions), aim, *stream)
        if not np.isfinite(error):
            return 0.0, np.inf
        return tilts.log_factor[tail] + log_counts + math.log(mean), error


class _Aim(NamedTuple):
    target: float
    cutoff: float
    theta: float
    precision: float
    most_draws: int


def _binomials(sizes: Ints, chances: Floats, log_factorials: Floats) -> tuple[Floats, Ints]:
    """Return the law of each class's count, one after another, and where each begins."""
    starts = np.cumsum(sizes + 1) - (sizes + 1)
    n, q = np.repeat(sizes, sizes + 1), np.repeat(chances, sizes + 1)
    j = np.arange(n.size) - np.repeat(starts, sizes + 1)
    log_ways = log_factorials[n] - log_factorials[j] - log_factorials[n - j]
    return np.exp(log_ways + xlogy(j, q) + xlog1py(n - j, -q)), starts


@kernel
def _completions(population: Population, pmfs: Floats, starts: Ints) -> tuple[Floats, float]:
    """Tabulate the chance that the classes after each one, in its stratum, give each count.

    Also return the logarithm of the chance that every stratum has its own count.
    """
    _, sizes, bounds, n_chosen = population
    width, log_counts = 1, 0.0
    for k in n_chosen:
        width = max(width, k + 1)
    table = np.zeros((sizes.size, width))
    for stratum, k in enumerate(n_chosen):
        if k == ANY_NUMBER:
            continue
        first, last = bounds[stratum], bounds[stratum + 1] - 1
        table[last, 0] = 1.0
        for place in range(last, first, -1):
            for j in range(min(sizes[place], k) + 1):
                chance, before, after = pmfs[starts[place] + j], table[place - 1, j:], table[place]
                for count in range(k + 1 - j):
                    before[count] += chance * after[count]
        chance = 0.0
        for j in range(min(sizes[first], k) + 1):
            chance += pmfs[starts[first] + j] * table[first, k - j]
        log_counts += np.log(chance)
    return table, log_counts


@bare_kernel
def _draw(
    population: Population, laws: tuple[Floats, Ints, Floats], aim: _Aim, seed: int, stream: int
) -> tuple[float, float]:
    """Return the mean weight of draws with the right counts, and its relative error."""
    (values, sizes, bounds, n_chosen), (pmfs, starts, table) = population, laws
    target, cutoff, theta, precision, most_draws = aim
    state, total, squares, n_draws = first_state(seed, stream, 0), 0.0, 0.0, 0
    while True:
        for _ in range(_FEWEST_DRAWS):
            drawn = 0.0
            for stratum, left in enumerate(n_chosen):
                for place in range(bounds[stratum], bounds[stratum + 1]):
                    if left == 0:
                        break
                    state, share = uniform(state)
                    pmf = pmfs[starts[place] : starts[place] + sizes[place] + 1]
                    # The last class, which may be thousands of zeros, has no choice.
                    is_forced = place + 1 == bounds[stratum + 1] and left != ANY_NUMBER
                    take = left if is_forced else _choose(pmf, table[place], left, share)
                    drawn += take * values[place]
                    left -= 0 if left == ANY_NUMBER else take
            if drawn >= cutoff:
                weight = math.exp(-theta * (drawn - target))
                total, squares = total + weight, squares + weight * weight
        n_draws += _FEWEST_DRAWS
        error = _error(total, squares, n_draws)
        if error <= precision or n_draws >= most_draws:
            return total / n_draws, error


@subkernel
def _error(total: float, squares: float, n_draws: int) -> float:
    """Return the relative error of a mean of weights, from their sum and sum of squares."""
    if not total * total > _FEWEST_HITS * squares:
        return np.inf
    # A weight is at most 1, which also bounds what has not been drawn yet.
    return (2 * np.sqrt(max(squares - total * total / n_draws, 0.0)) + 1) / total


@subkernel
def _choose(pmf: Floats, completions: Floats, left: int, share: float) -> int:
    """Return the quantile of a class's count, given that `left` are still to be drawn."""
    is_free = left == ANY_NUMBER
    most = pmf.size - 1 if is_free else min(pmf.size - 1, left)
    whole = 0.0
    for take in range(most + 1):
        whole += pmf[take] * (1.0 if is_free else completions[left - take])
    rest = share * whole
    for take in range(most):
        rest -= pmf[take] * (1.0 if is_free else completions[left - take])
        if rest < 0:
            return take
    return most
