"""The tail of a sum, by sampling from its tilted law. It is unbiased whatever the values are."""

import math

import numpy as np
from scipy.special import xlog1py, xlogy

from .._utils._jit import kernel
from .._utils._typing import Floats, Ints
from ..sampling._picks import first_state, uniform
from ._tilting import Tilts
from ._urns import ANY_NUMBER, Urns

_FEWEST_DRAWS = 400
"""The error is judged after each run of this many draws."""
_FEWEST_HITS = 30
"""With fewer effective draws at the target, their variance cannot be trusted."""
_LARGEST_TABLE = 2**22
"""The most classes × counts whose chances are tabulated."""
_STREAMS = 2**61
"""Added to a feature's number, this keeps these draws apart from its resamples."""


def sample_tilted(
    urns: Urns,
    tilts: Tilts,
    questions: Ints,
    precision: float,
    most_work: float,
    seed: int,
    streams: Ints,
) -> tuple[Floats, Floats]:
    """Return the logarithm of each tail and its relative error, which is infinite on failure."""
    logs, errors = np.zeros(questions.size), np.full(questions.size, np.inf)
    for row, question in enumerate(questions):
        own = slice(urns.questions[question], urns.questions[question + 1])
        bounds = urns.bounds[own.start : own.stop + 1]
        classes = slice(bounds[0], bounds[-1])
        sizes, n_chosen = urns.sizes[classes], urns.n_chosen[own]
        if not tilts.is_typical[question] or sizes.size * (n_chosen.max() + 1) > _LARGEST_TABLE:
            continue
        law = sizes, bounds - bounds[0], n_chosen
        pmfs, starts = _binomials(sizes, tilts.chances[classes], urns.log_factorials)
        table, log_counts = _completions(*law, pmfs, starts)
        aim = urns.targets[question], urns.cutoffs[question], tilts.theta[question]
        most_draws = int(most_work / (sizes.size + np.abs(n_chosen).sum()))
        limits = precision, most_draws, seed, _STREAMS + int(streams[row])
        mean, errors[row] = _draw(urns.values[classes], *law, pmfs, starts, table, *aim, *limits)
        if np.isfinite(errors[row]):
            logs[row] = tilts.log_factor[question] + log_counts + math.log(mean)
    return logs, np.where(np.isfinite(logs), errors, np.inf)


def _binomials(sizes: Ints, chances: Floats, log_factorials: Floats) -> tuple[Floats, Ints]:
    """Return the law of each class's count, one after another, and where each begins."""
    starts = np.cumsum(sizes + 1) - (sizes + 1)
    n, q = np.repeat(sizes, sizes + 1), np.repeat(chances, sizes + 1)
    j = np.arange(n.size) - np.repeat(starts, sizes + 1)
    log_ways = log_factorials[n] - log_factorials[j] - log_factorials[n - j]
    return np.exp(log_ways + xlogy(j, q) + xlog1py(n - j, -q)), starts


@kernel
def _completions(
    sizes: Ints, bounds: Ints, n_chosen: Ints, pmfs: Floats, starts: Ints
) -> tuple[Floats, float]:
    """Tabulate the chance that the classes after each one, in its urn, give each count.

    Also return the logarithm of the chance that every urn has its own count.
    """
    width, log_counts = 1, 0.0
    for k in n_chosen:
        width = max(width, k + 1)
    table = np.zeros((sizes.size, width))
    for urn, k in enumerate(n_chosen):
        if k == ANY_NUMBER:
            continue
        first, last = bounds[urn], bounds[urn + 1] - 1
        table[last, 0] = 1.0
        for place in range(last, first, -1):
            for j in range(min(sizes[place], k) + 1):
                for count in range(j, k + 1):
                    table[place - 1, count] += pmfs[starts[place] + j] * table[place, count - j]
        chance = 0.0
        for j in range(min(sizes[first], k) + 1):
            chance += pmfs[starts[first] + j] * table[first, k - j]
        log_counts += np.log(chance)
    return table, log_counts


@kernel
def _draw(
    values: Floats,
    sizes: Ints,
    bounds: Ints,
    n_chosen: Ints,
    pmfs: Floats,
    starts: Ints,
    table: Floats,
    target: float,
    cutoff: float,
    theta: float,
    precision: float,
    most_draws: int,
    seed: int,
    stream: int,
) -> tuple[float, float]:
    """Return the mean weight of draws with the right counts, and its relative error."""
    state, total, squares, n_draws = first_state(seed, stream, 0), 0.0, 0.0, 0
    while True:
        for _ in range(_FEWEST_DRAWS):
            drawn = 0.0
            for urn, left in enumerate(n_chosen):
                for place in range(bounds[urn], bounds[urn + 1]):
                    if left == 0:
                        break
                    state, share = uniform(state)
                    pmf = pmfs[starts[place] : starts[place] + sizes[place] + 1]
                    take = _choose(pmf, table[place], left, share)
                    drawn += take * values[place]
                    left -= 0 if left == ANY_NUMBER else take
            if drawn >= cutoff:
                weight = math.exp(-theta * (drawn - target))
                total, squares = total + weight, squares + weight * weight
        n_draws += _FEWEST_DRAWS
        # A weight is at most 1, which also bounds what has not been drawn yet.
        error = (2 * np.sqrt(max(squares - total * total / n_draws, 0.0)) + 1) / total
        if not total * total > _FEWEST_HITS * squares:
            error = np.inf
        if error <= precision or n_draws >= most_draws:
            return total / n_draws, error


@kernel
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
