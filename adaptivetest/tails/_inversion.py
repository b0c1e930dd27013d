"""The tail of a sum, from the characteristic function of its tilted law.

With psi(t) that of ``S - s`` given the counts, the expectation that `_tilting` leaves open is the
integral of ``psi(t) / (theta + i t) / (2 pi)``, times the chance of those counts. The trapezoid
rule gives it, a block of terms at a time.

Smooth values need only the first block. Clumps, ties and outliers give psi later peaks. A cheap
bound on psi shows which blocks may have one, and only those are worked out. The bounds of the
others, and the size of the last terms, make up the error.
"""

import math

import numpy as np

from .._utils._jit import kernel
from .._utils._typing import Floats, Ints
from ._grain import grain_errors
from ._tilting import Tilts
from ._urns import ANY_NUMBER, Urns

_BLOCK = 32
"""The terms that are worked out side by side."""
_FEWEST_BLOCKS = 4
_PERIOD_SDS = 9.0
"""The rule takes sums a period apart as equal. So many standard deviations leave nothing there."""
_PERIOD_DECAYS = 12.0
"""The period is also so many times ``1 / theta``, over which the weights fall by e."""
_UNLIKELY = 1e-5
"""A class with less variance of its count than this is not reckoned with in the period."""
_TALL_PEAK = 0.1
"""A peak of this height is always worked out, as it may mean many tied sums at the target."""
_LOG_NEGLIGIBLE = -20.0
_RULE_ERROR = 3e-5
"""What the rule's two periods, of the sum and of the count, can add to the expectation."""
_LEAST_ERROR = 1e-4
"""Relative. It covers the classes left out of the period, and lattices too fine to look for."""


def invert(
    urns: Urns, tilts: Tilts, questions: Ints, precision: float, log_scales: Floats, reach: float
) -> tuple[Floats, Floats]:
    """Return the logarithm of each tail and its relative error, which is infinite on failure.

    The error aimed at is `precision` times the tail plus ``exp(log_scales)``. Peaks are looked for
    up to ``t = reach * theta``. Those of a finer lattice are left to `grain_errors`.
    """
    logs, errors, unseen_steps = answers = np.empty((3, questions.size))
    _invert_all(urns, tilts, questions, precision, log_scales, reach, answers)
    errors[~(np.isfinite(logs) & (errors >= 0))] = np.inf
    rows = np.flatnonzero((errors < 1) & (unseen_steps > 0))
    errors[rows] += grain_errors(urns, tilts, questions[rows], unseen_steps[rows])
    return logs, errors + _LEAST_ERROR


@kernel
def _invert_all(
    urns: Urns,
    tilts: Tilts,
    questions: Ints,
    precision: float,
    log_scales: Floats,
    reach: float,
    answers: Floats,
) -> None:
    """Write the logarithms, their errors, and the largest step whose peaks may have been missed."""
    logs, errors, unseen_steps = answers[0], answers[1], answers[2]
    for row, question in enumerate(questions):
        first, end = urns.questions[question], urns.questions[question + 1]
        classes = slice(urns.bounds[first], urns.bounds[end])
        bounds = np.empty(end - first + 1, dtype=np.int64)
        for urn in range(bounds.size):
            bounds[urn] = urns.bounds[first + urn] - urns.bounds[first]
        law = urns.sizes[classes], tilts.chances[classes], bounds, urns.n_chosen[first:end]
        theta, sd, step = tilts.theta[question], tilts.sd[question], urns.steps[question]

        values, centre, span = _centred(urns.values[classes], *law)
        period = max(_PERIOD_SDS * sd, _PERIOD_DECAYS / theta, _PERIOD_SDS / 2 * sd + 1.5 * span)
        period += abs(tilts.offset[question])
        n_blocks = reach * max(theta, 1 / sd) * period / (2 * np.pi * _BLOCK)
        if not (tilts.is_typical[question] and theta > 0 and n_blocks < reach * reach):
            logs[row], errors[row] = np.nan, np.inf
            continue
        n_terms = _BLOCK * max(int(min(n_blocks, 2 * reach)) + 1, _FEWEST_BLOCKS)
        is_whole = False
        if step:  # On a lattice psi repeats itself, and half its period is all there is.
            n_points = 2 * int(period / step / 2) + 3
            period, is_whole = n_points * step, n_points < 4 * n_terms
            n_terms = n_points // 2 + 1 if is_whole else n_terms

        target, log_factor = urns.targets[question] - centre, tilts.log_factor[question]
        rule = theta, sd, step, period, n_terms, is_whole
        log_value, errors[row] = _integrate(
            values, *law, target, *rule, precision, log_scales[row] - log_factor
        )
        logs[row] = log_factor + log_value
        # A lattice is seen if it has a peak in each half of the terms.
        unseen_steps[row] = 0.0 if is_whole else 2 * period / n_terms


@kernel
def _centred(
    values: Floats, sizes: Ints, chances: Floats, bounds: Ints, n_chosen: Ints
) -> tuple[Floats, float, float]:
    """Centre each urn. Also return what that takes off the sum, and its largest likely jump."""
    centred, shift, span = np.empty(values.size), 0.0, 0.0
    for urn, k in enumerate(n_chosen):
        weight, total, low, high = 1e-300, 0.0, np.inf, -np.inf
        for place in range(bounds[urn], bounds[urn + 1]):
            v = sizes[place] * chances[place] * (1 - chances[place])
            weight, total = weight + v, total + v * values[place]
            if v > _UNLIKELY:
                low, high = min(low, values[place]), max(high, values[place])
        centre = 0.0 if k == ANY_NUMBER else total / weight
        for place in range(bounds[urn], bounds[urn + 1]):
            centred[place] = values[place] - centre
        shift += k * centre
        span = max(span, high if k == ANY_NUMBER else high - low)
    return centred, shift, span


@kernel
def _integrate(
    values: Floats,
    sizes: Ints,
    chances: Floats,
    bounds: Ints,
    n_chosen: Ints,
    target: float,
    theta: float,
    sd: float,
    step: float,
    period: float,
    n_terms: int,
    is_whole: bool,
    precision: float,
    log_scale: float,
) -> tuple[float, float]:
    """Return the logarithm of the expectation, and its relative error."""
    h = 2 * np.pi / period
    waves, turns = _first_waves(values, h)
    n_urns, n_blocks = n_chosen.size, (n_terms + _BLOCK - 1) // _BLOCK
    resultants, variances = np.empty((n_urns, 2, _BLOCK)), np.empty(n_urns)
    count_chances, bound = np.empty(n_urns), np.empty(_BLOCK)
    psi, work = np.empty((2, _BLOCK)), np.empty((6, _BLOCK))
    # Neighbouring terms belong to one peak, so they add up before they are squared.
    peak_terms = max(2 * np.sqrt(np.pi) / (sd * h), 1.0)
    total, log_counts, scale = 0.0, 0.0, 0.0
    skipped, late, late_mean, late_square = 0.0, 0.0, 0.0, 0.0
    for block in range(n_blocks):
        first, is_late = block * _BLOCK, 2 * block >= n_blocks and not is_whole
        width = min(_BLOCK, n_terms - first)
        _bound(waves, sizes, chances, bounds, n_chosen, resultants, variances, bound)
        tallest, power = 0.0, 0.0
        for i in range(width):
            tallest = max(tallest, bound[i])
            power += bound[i] * bound[i] / (theta * theta + (h * (first + i)) ** 2)
        power *= peak_terms * (2 / period) ** 2

        is_small = np.sqrt(power * block) < precision / 2 * (total + scale)
        if block and is_small and tallest < _TALL_PEAK:
            skipped += power * (1 + is_late)
        else:
            law = sizes, chances, bounds, n_chosen, resultants, variances
            _psi(waves, *law, block == 0, count_chances, psi, work)
            if not block:
                for chance in count_chances:
                    log_counts += np.log(chance)
                scale = np.exp(log_scale - log_counts)
            phase, phase_turn = _unit(-h * first * target), _unit(-h * target)
            decay, decay_turn = np.exp(-theta * step) * _unit(-h * first * step), _unit(-h * step)
            for i in range(width):
                value = complex(psi[0, i], psi[1, i]) * phase
                below = (1 - decay) / step if step else complex(theta, h * (first + i))
                size = below.real**2 + below.imag**2
                total += (value * below.conjugate()).real / size * (1 + (first + i > 0)) / period
                if is_late:
                    square = value.real**2 + value.imag**2
                    late += square / size * peak_terms * (2 / period) ** 2
                    late_mean, late_square = late_mean + value.real, late_square + square
                phase, decay = phase * phase_turn, decay * decay_turn
        _advance(waves, turns)

    # What psi keeps far out is tied sums: its mean is their mass at the target, of which the
    # integral takes half, and its mean square is their typical mass.
    n_late = max(n_blocks // 2, 1) * _BLOCK
    typical_tie = late_square / n_late
    if not is_whole:  # Few classes tie often, also where none of their peaks was within reach.
        typical_tie = max(typical_tie, _chance_of_a_repeat(sizes, chances, bounds, n_chosen))
    tie = min(max(late_mean / n_late, 0.0), 3 * typical_tie)
    total += tie / 2
    error = np.sqrt(skipped + 4 * late) + max(tie, typical_tie) + _RULE_ERROR
    return log_counts + np.log(total), error / total


@kernel
def _chance_of_a_repeat(sizes: Ints, chances: Floats, bounds: Ints, n_chosen: Ints) -> float:
    """Return about the chance that two tilted draws take equally many of every class."""
    inverse = 1.0
    for urn, k in enumerate(n_chosen):
        variance = 0.0
        for place in range(bounds[urn], bounds[urn + 1]):
            v = sizes[place] * chances[place] * (1 - chances[place])
            inverse, variance = inverse * _likely_counts(v), variance + v
        inverse /= 1.0 if k == ANY_NUMBER else _likely_counts(variance)
    return 1 / inverse


@kernel
def _likely_counts(variance: float) -> float:
    """Return about one over the chance that two counts with this variance are equal."""
    return np.sqrt(np.sqrt(1 + 8 * variance + (4 * np.pi * variance) ** 2))


@kernel
def _unit(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@kernel
def _first_waves(values: Floats, h: float) -> tuple[Floats, Floats]:
    """Return ``exp(i t x)`` as classes × 2 × terms of the first block, and each one's turn."""
    waves, turns = np.empty((values.size, 2, _BLOCK)), np.empty((values.size, 2))
    for place, x in enumerate(values):
        turn = _unit(h * x)
        waves[place, 0, 0], waves[place, 1, 0] = 1.0, 0.0
        known = 1
        while known < _BLOCK:
            for i in range(known):
                wave = complex(waves[place, 0, i], waves[place, 1, i]) * turn
                waves[place, 0, known + i], waves[place, 1, known + i] = wave.real, wave.imag
            turn, known = turn * turn, 2 * known
        turns[place, 0], turns[place, 1] = turn.real, turn.imag
    return waves, turns


@kernel
def _advance(waves: Floats, turns: Floats) -> None:
    """Move the waves on to the next block."""
    flat = waves.reshape(-1)
    for place in range(len(waves)):
        cos, sin = turns[place, 0], turns[place, 1]
        wave = flat[2 * _BLOCK * place :]
        for i in range(_BLOCK):
            real, imag = wave[i], wave[_BLOCK + i]
            wave[i], wave[_BLOCK + i] = real * cos - imag * sin, real * sin + imag * cos


@kernel
def _bound(
    waves: Floats,
    sizes: Ints,
    chances: Floats,
    bounds: Ints,
    n_chosen: Ints,
    resultants: Floats,
    variances: Floats,
    bound: Floats,
) -> None:
    """Bound psi by ``exp(|sum(v exp(i t x))| - sum(v))`` for each urn, where v is q (1 - q)."""
    flat, sums = waves.reshape(-1), resultants.reshape(-1)
    for i in range(_BLOCK):
        bound[i] = 0.0
    for urn, k in enumerate(n_chosen):
        resultant, variance = sums[2 * _BLOCK * urn :], 0.0
        for i in range(2 * _BLOCK):
            resultant[i] = 0.0
        for place in range(bounds[urn], bounds[urn + 1]):
            v = sizes[place] * chances[place] * (1 - chances[place])
            wave, variance = flat[2 * _BLOCK * place :], variance + v
            for i in range(2 * _BLOCK):
                resultant[i] += v * wave[i]
        variances[urn] = variance
        for i in range(_BLOCK):
            length = np.sqrt(resultant[i] ** 2 + resultant[_BLOCK + i] ** 2)
            bound[i] += (resultant[i] if k == ANY_NUMBER else length) - variance
    for i in range(_BLOCK):
        bound[i] = math.exp(bound[i]) if bound[i] > _LOG_NEGLIGIBLE else 0.0


@kernel
def _psi(
    waves: Floats,
    sizes: Ints,
    chances: Floats,
    bounds: Ints,
    n_chosen: Ints,
    resultants: Floats,
    variances: Floats,
    is_first: bool,
    count_chances: Floats,
    psi: Floats,
    work: Floats,
) -> None:
    """Work out a block of the characteristic function of S, given the counts.

    A mean over the angles u picks out an urn's count. The first term of all is that count's chance.
    """
    flat = waves.reshape(-1)
    mean, product = work[:2].reshape(-1), work[2:4].reshape(-1)
    factor, whole = work[4:].reshape(-1), psi.reshape(-1)
    for i in range(_BLOCK):
        whole[i], whole[_BLOCK + i] = 1.0, 0.0
    for urn, k in enumerate(n_chosen):
        n = 0
        for place in range(bounds[urn], bounds[urn + 1]):
            n += sizes[place]
        n_angles = min(int(4.5 * np.sqrt(variances[urn])) + 4, max(k, n - k) + 1)
        n_angles = 1 if k == ANY_NUMBER else n_angles
        for i in range(2 * _BLOCK):
            mean[i] = 0.0
        angle, start = 1 + 0j, 1 + 0j
        turn, start_turn = _unit(2 * np.pi / n_angles), _unit(-2 * np.pi * k / n_angles)
        for _ in range(n_angles):
            n_large = 0
            for i in range(_BLOCK):
                along = resultants[urn, 0, i] * angle.real - resultants[urn, 1, i] * angle.imag
                n_large += along - variances[urn] > _LOG_NEGLIGIBLE
            if n_large:
                for i in range(_BLOCK):
                    product[i], product[_BLOCK + i] = start.real, start.imag
                for place in range(bounds[urn], bounds[urn + 1]):
                    wave, q = flat[2 * _BLOCK * place :], chances[place]
                    _multiply(product, wave, 1 - q, q * angle, sizes[place], factor)
                for i in range(2 * _BLOCK):
                    mean[i] += product[i]
            angle, start = angle * turn, start * start_turn
        if is_first:
            count_chances[urn] = mean[0] / n_angles
        _multiply(whole, mean, 0.0, 1 / (count_chances[urn] * n_angles) + 0j, n // n, factor)


@kernel
def _multiply(
    product: Floats, wave: Floats, constant: float, weight: complex, power: int, factor: Floats
) -> None:
    """Multiply a block by ``(constant + weight * wave) ** power``. Real parts come first."""
    cos, sin = weight.real, weight.imag
    if power == 1:
        for i in range(_BLOCK):
            real = constant + cos * wave[i] - sin * wave[_BLOCK + i]
            imag = cos * wave[_BLOCK + i] + sin * wave[i]
            a, b = product[i], product[_BLOCK + i]
            product[i], product[_BLOCK + i] = a * real - b * imag, a * imag + b * real
        return
    for i in range(_BLOCK):
        factor[i] = constant + cos * wave[i] - sin * wave[_BLOCK + i]
        factor[_BLOCK + i] = cos * wave[_BLOCK + i] + sin * wave[i]
    while power:
        if power & 1:
            for i in range(_BLOCK):
                a, b, real, imag = product[i], product[_BLOCK + i], factor[i], factor[_BLOCK + i]
                product[i], product[_BLOCK + i] = a * real - b * imag, a * imag + b * real
        for i in range(_BLOCK):
            real, imag = factor[i], factor[_BLOCK + i]
            factor[i], factor[_BLOCK + i] = real * real - imag * imag, 2 * real * imag
        power >>= 1
