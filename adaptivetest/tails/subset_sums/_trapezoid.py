"""The tail of a sum, from the characteristic function of its tilted law.

With psi(t) that of S given the counts, the expectation that `_tilting` leaves open is

    P(counts) * integral of psi(t) exp(-i t s) / (theta + i t) / (2 pi) over all t.

The trapezoid rule gives it, with terms `h` apart (Abate and Whitt 1992, Queueing Systems 10:5-88).
In the code s is `target`, ``2 pi / h`` is `period`, and the integral is `total`. On a lattice with
a `step`, ``(1 - exp(-(theta + i t) step)) / step`` takes the place of ``theta + i t``, and t goes
from ``-pi / step`` to ``pi / step``.

Smooth values need only the first block. Clumps, ties and outliers give psi later peaks. A cheap
bound on psi shows which blocks may have one, and only those are worked out. The bounds of the
others, and the size of the last terms, make up the error.
"""

from typing import NamedTuple

import numpy as np

from ..._utils._jit import allocating_subkernel, kernel, subkernel
from ..._utils._typing import Floats, Ints
from ._characteristic import BLOCK, advance, bound_psi, fill_psi, first_block, unit
from ._population import ANY_NUMBER, Population, Populations, population_of
from ._tilting import Tilts

_FEWEST_BLOCKS = 4
_PERIOD_SDS = 9.0
"""The rule takes sums a period apart as equal. So many standard deviations leave nothing there."""
_PERIOD_DECAYS = 12.0
"""The period is also so many times ``1 / theta``, over which the weights fall by e."""
_UNLIKELY = 1e-5
"""A class with less variance of its count than this is not reckoned with in the period."""
_TALL_PEAK = 0.1
"""A peak of this height is always worked out, as it may mean many tied sums at the target."""
_RULE_ERROR = 3e-5
"""What the rule's two periods, of the sum and of the count, can add to the expectation."""


class Aim(NamedTuple):
    precision: float
    reach: float
    log_others: Floats
    """The logarithm of each sum's other tail."""


class _Rule(NamedTuple):
    """The trapezoid rule of one tail. It has no terms if it would need too many."""

    theta: float
    sd: float
    step: float
    period: float
    n_terms: int
    is_whole: bool
    """Whether the terms cover all that psi has on a lattice."""


class _Integral(NamedTuple):
    """What the rule found. Its later half shows what may lie beyond it."""

    total: float
    log_counts: float
    skipped: float
    late: float
    """The squares of what the skipped blocks may add, and of what the later half has added."""
    late_mean: float
    late_square: float
    """The sums of psi, and of its squared size, over the later half."""


@kernel
def invert_all(
    populations: Populations, tilts: Tilts, tails: Ints, aim: Aim, answers: Floats
) -> None:
    """Write the logarithms, their errors, and the largest step whose peaks may have been missed."""
    logs, errors, unseen_steps = answers[0], answers[1], answers[2]
    for row, tail in enumerate(tails):
        population, first = population_of(populations, tail)
        chances, log_factor = tilts.chances[first:], tilts.log_factor[tail]
        centred, centre, span = _centred(population, chances)
        rule = _rule(tilts, tail, populations.steps[tail], span, aim.reach)
        if not rule.n_terms:
            logs[row], errors[row] = np.nan, np.inf
            continue
        target, log_other = populations.targets[tail] - centre, aim.log_others[row] - log_factor
        integral = _integrate(centred, chances, rule, target, aim.precision, log_other)
        log_value, errors[row] = _with_error(integral, rule, population, chances)
        logs[row] = log_factor + log_value
        # A lattice is seen if it has a peak in each half of the terms.
        unseen_steps[row] = 0.0 if rule.is_whole else 2 * rule.period / rule.n_terms


@allocating_subkernel
def _centred(population: Population, chances: Floats) -> tuple[Population, float, float]:
    """Centre each stratum. Also return what that takes off the sum, and its largest likely jump."""
    values, sizes, bounds, n_chosen = population
    centred, shift, span = np.empty(values.size), 0.0, 0.0
    for stratum, k in enumerate(n_chosen):
        weight, total, low, high = 1e-300, 0.0, np.inf, -np.inf
        for place in range(bounds[stratum], bounds[stratum + 1]):
            v = sizes[place] * chances[place] * (1 - chances[place])
            weight, total = weight + v, total + v * values[place]
            if v > _UNLIKELY:
                low, high = min(low, values[place]), max(high, values[place])
        centre = 0.0 if k == ANY_NUMBER else total / weight
        for place in range(bounds[stratum], bounds[stratum + 1]):
            centred[place] = values[place] - centre
        shift += k * centre
        span = max(span, high if k == ANY_NUMBER else high - low)
    return Population(centred, sizes, bounds, n_chosen), shift, span


@subkernel
def _rule(tilts: Tilts, tail: int, step: float, span: float, reach: float) -> _Rule:
    """Choose the period, and the number of terms."""
    theta, sd = tilts.theta[tail], tilts.sd[tail]
    period = max(_PERIOD_SDS * sd, _PERIOD_DECAYS / theta, _PERIOD_SDS / 2 * sd + 1.5 * span)
    period += abs(tilts.offset[tail])
    n_blocks = reach * max(theta, 1 / sd) * period / (2 * np.pi * BLOCK)
    n_terms, is_whole = 0, False
    if tilts.is_typical[tail] and theta > 0 and n_blocks < reach * reach:
        n_terms = BLOCK * max(int(min(n_blocks, 2 * reach)) + 1, _FEWEST_BLOCKS)
    if n_terms and step:  # On a lattice psi repeats itself, and half its period is all there is.
        n_points = 2 * int(period / step / 2) + 3
        period, is_whole = n_points * step, n_points < 4 * n_terms
        n_terms = n_points // 2 + 1 if is_whole else n_terms
    return _Rule(theta, sd, step, period, n_terms, is_whole)


@allocating_subkernel
def _integrate(
    population: Population,
    chances: Floats,
    rule: _Rule,
    target: float,
    precision: float,
    log_other: float,
) -> _Integral:
    """Add up the blocks whose bound is not small beside this tail and the other."""
    theta, sd, step, period, n_terms, is_whole = rule
    h, n_blocks = 2 * np.pi / period, (n_terms + BLOCK - 1) // BLOCK
    block = first_block(population, h)
    # Neighbouring terms belong to one peak, so they add up before they are squared.
    peak_terms = max(2 * np.sqrt(np.pi) / (sd * h), 1.0)
    total, log_counts, other = 0.0, 0.0, 0.0
    skipped, late, late_mean, late_square = 0.0, 0.0, 0.0, 0.0
    for number in range(n_blocks):
        first, is_late = number * BLOCK, 2 * number >= n_blocks and not is_whole
        width = min(BLOCK, n_terms - first)
        bound_psi(population, chances, block)
        tallest, power = 0.0, 0.0
        for i, bound in enumerate(block.bound[:width]):
            tallest = max(tallest, bound)
            power += bound * bound / (theta * theta + (h * (first + i)) ** 2)
        power *= peak_terms * (2 / period) ** 2

        is_small = np.sqrt(power * number) < precision / 2 * (total + other)
        if number and is_small and tallest < _TALL_PEAK:
            skipped += power * (1 + is_late)
        else:
            fill_psi(population, chances, block, number == 0)
            if not number:
                for chance in block.count_chances:
                    log_counts += np.log(chance)
                other = np.exp(log_other - log_counts)
            phase, phase_turn = unit(-h * first * target), unit(-h * target)
            decay, decay_turn = np.exp(-theta * step) * unit(-h * first * step), unit(-h * step)
            for i in range(width):
                value = complex(block.psi[0, i], block.psi[1, i]) * phase
                below = (1 - decay) / step if step else complex(theta, h * (first + i))
                size = below.real**2 + below.imag**2
                total += (value * below.conjugate()).real / size * (1 + (first + i > 0)) / period
                if is_late:
                    square = value.real**2 + value.imag**2
                    late += square / size * peak_terms * (2 / period) ** 2
                    late_mean, late_square = late_mean + value.real, late_square + square
                phase, decay = phase * phase_turn, decay * decay_turn
        advance(block)
    return _Integral(total, log_counts, skipped, late, late_mean, late_square)


@subkernel
def _with_error(
    integral: _Integral, rule: _Rule, population: Population, chances: Floats
) -> tuple[float, float]:
    """Return the logarithm of the expectation, and its relative error.

    What psi keeps far out is tied sums: its mean is their mass at the target, of which the integral
    takes half, and its mean square is their typical mass.
    """
    n_late = max((rule.n_terms + BLOCK - 1) // BLOCK // 2, 1) * BLOCK
    typical_tie = integral.late_square / n_late
    if not rule.is_whole:  # Few classes tie often, also where none of their peaks was within reach.
        typical_tie = max(typical_tie, _chance_of_a_repeat(population, chances))
    tie = min(max(integral.late_mean / n_late, 0.0), 3 * typical_tie)
    total = integral.total + tie / 2
    error = np.sqrt(integral.skipped + 4 * integral.late) + max(tie, typical_tie) + _RULE_ERROR
    return integral.log_counts + np.log(total), error / total


@subkernel
def _chance_of_a_repeat(population: Population, chances: Floats) -> float:
    """Return about the chance that two tilted draws take equally many of every class."""
    _, sizes, bounds, n_chosen = population
    inverse = 1.0
    for stratum, k in enumerate(n_chosen):
        variance = 0.0
        for place in range(bounds[stratum], bounds[stratum + 1]):
            v = sizes[place] * chances[place] * (1 - chances[place])
            inverse, variance = inverse * _likely_counts(v), variance + v
        inverse /= 1.0 if k == ANY_NUMBER else _likely_counts(variance)
    return 1 / inverse


@subkernel
def _likely_counts(variance: float) -> float:
    """Return about one over the chance that two counts with this variance are equal."""
    return np.sqrt(np.sqrt(1 + 8 * variance + (4 * np.pi * variance) ** 2))
