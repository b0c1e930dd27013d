"""The sum of a random subset, in the one form that all methods for its tail take.

Each stratum is an urn of values, from which a fixed number is chosen. Equal values form a class.
The form does not depend on the order of the samples, or on whether zeros were stored.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._utils._jit import kernel
from .._utils._typing import Array, Bools, Floats, Ints
from ..statistics._scorer import SubsetSums

ANY_NUMBER = -1
"""Stands for the number chosen where each value is taken or left with even chances."""

_FINEST_STEP = 1e-7
"""A lattice with a smaller step, as a share of the largest gap, is as good as none."""
_ROUNDING = 1e-11
"""What Euclid's algorithm takes for no remainder, as a share of the largest gap."""
_NOISES_OFF_POINT = 4
"""A value further from a lattice than so many times its rounding breaks that lattice's ties."""
_ON_POINT = 1e-6
"""A target this many steps above a point of the lattice is on it."""


class Urns(NamedTuple):
    """Many questions of the form ``P(S >= cutoff)``, one after another."""

    values: Floats
    """The value of each class, falling within an urn."""
    sizes: Ints
    """The number of samples in each class."""
    bounds: Ints
    """Where each urn's classes begin, and the last one's end."""
    n_chosen: Ints
    """How many samples are drawn from each urn, or `ANY_NUMBER`."""
    questions: Ints
    """Where each question's urns begin, and the last one's end."""
    cutoffs: Floats
    """For each question, the sum to reach, less what rounding may take off a sum that ties."""
    targets: Floats
    """The same, but on a lattice the first point that reaches the cutoff."""
    steps: Floats
    """For each question, the step of the lattice that all sums lie on, or 0."""
    is_complement: Bools
    """Whether the question was turned round, so that its target is not under the mean."""
    log_factorials: Floats


def fill_urns(sums: SubsetSums, rows: Ints, signs: Floats) -> Urns:
    """Return a question for each of these rows: its upper tail, or if its sign is -1 its lower."""
    features = sums.values
    arrays = features.stored.astype(float, copy=False), features.indices, features.indptr
    cutoffs = np.where(signs > 0, sums.upper[rows], -sums.lower[rows])
    design = sums.strata, np.bincount(sums.strata), sums.n_chosen
    filled = _fill(*arrays, *design, rows, signs, cutoffs, sums.noise[rows])
    log_factorials = gammaln(np.arange(1.0, features.n_samples + 2))
    return Urns._make([*filled, log_factorials])


@kernel
def _fill(
    stored: Floats,
    indices: Ints,
    indptr: Ints,
    strata: Ints,
    stratum_sizes: Ints,
    n_chosen: Ints,
    rows: Ints,
    signs: Floats,
    cutoffs: Floats,
    noise: Floats,
) -> tuple[Array, ...]:
    n_strata, room = stratum_sizes.size, 0
    for row in rows:
        room += indptr[row + 1] - indptr[row] + n_strata
    values, sizes = np.empty(room), np.empty(room, dtype=np.int64)
    bounds = np.zeros(rows.size * n_strata + 2, dtype=np.int64)
    chosen = np.empty(rows.size * n_strata + 1, dtype=np.int64)
    questions = np.zeros(rows.size + 1, dtype=np.int64)
    targets, steps = np.empty(rows.size), np.empty(rows.size)
    is_complement = np.zeros(rows.size, dtype=np.bool_)

    starts = np.zeros(n_strata + 1, dtype=np.int64)
    for stratum in range(n_strata):
        starts[stratum + 1] = starts[stratum] + stratum_sizes[stratum]
    dealt, differences = np.empty(starts[-1]), np.empty(n_strata)
    n_dealt, n_zeros = np.empty(n_strata, dtype=np.int64), np.empty(n_strata, dtype=np.int64)
    urn = 0
    for question, row in enumerate(rows):
        for stratum in range(n_strata):
            n_dealt[stratum], n_zeros[stratum] = 0, stratum_sizes[stratum]
        for place in range(indptr[row], indptr[row + 1]):
            value = stored[place]
            stratum = strata[indices[place] if indices.size else place - indptr[row]]
            n_zeros[stratum] -= value != 0
            if abs(value) > 0:  # NaN is a sample that is left out.
                dealt[starts[stratum] + n_dealt[stratum]] = signs[question] * value
                n_dealt[stratum] += 1

        n_pairs = 0
        for stratum in range(n_strata):
            first, k = bounds[urn], n_chosen[row, stratum]
            members = dealt[starts[stratum] : starts[stratum] + n_dealt[stratum]]
            end = _classes(members, n_zeros[stratum], values, sizes, first)
            n = members.size + n_zeros[stratum]
            if k == 0:
                continue
            if k == n or end == first + 1:  # Every choice has the same sum.
                for place in range(first, end):
                    cutoffs[question] -= values[place] * min(sizes[place], k)
            elif n == 2:  # A pair gives its lower value, and perhaps the difference.
                cutoffs[question] -= values[first + 1]
                differences[n_pairs] = values[first] - values[first + 1]
                n_pairs += 1
            else:
                chosen[urn], bounds[urn + 1] = k, end
                urn += 1
        if n_pairs:
            chosen[urn] = ANY_NUMBER
            bounds[urn + 1] = _classes(differences[:n_pairs], 0 * urn, values, sizes, bounds[urn])
            urn += 1
        questions[question + 1] = urn

        own = bounds[questions[question] : urn + 1], chosen[questions[question] : urn]
        steps[question] = _step(values, *own, noise[question])
        cutoffs[question], targets[question], is_complement[question] = _aim(
            values, sizes, *own, cutoffs[question], steps[question]
        )
    return values, sizes, bounds, chosen, questions, cutoffs, targets, steps, is_complement


@kernel
def _classes(members: Floats, n_zeros: int, values: Floats, sizes: Ints, first: int) -> int:
    """Write the classes of these non-zero values and so many zeros from `first`; return the end."""
    _sort_falling(members)
    end = first
    for value in members:
        if n_zeros and value < 0:
            values[end], sizes[end] = 0.0, n_zeros
            end, n_zeros = end + 1, 0
        if end > first and value == values[end - 1]:
            sizes[end - 1] += 1
        else:
            values[end], sizes[end] = value, 1
            end += 1
    if n_zeros:
        values[end], sizes[end] = 0.0, n_zeros
        end += 1
    return end


@kernel
def _sort_falling(values: Floats) -> None:
    """Shell's sort, with gaps that shrink by 2.25. numba's own sort takes seconds to compile."""
    gap = values.size
    while gap > 1:
        gap = max(gap * 4 // 9, 1)
        for last in range(gap, values.size):
            value, place = values[last], last
            while place >= gap and values[place - gap] < value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value


@kernel
def _step(values: Floats, bounds: Ints, n_chosen: Ints, noise: float) -> float:
    """Return the largest step that all exchanges of values are multiples of, or 0."""
    largest = 0.0
    for urn in range(n_chosen.size):
        base = 0.0 if n_chosen[urn] == ANY_NUMBER else values[bounds[urn + 1] - 1]
        largest = max(largest, values[bounds[urn]] - base)
    step, slack = largest, max(_ROUNDING * largest, noise)
    for urn in range(n_chosen.size):
        base = 0.0 if n_chosen[urn] == ANY_NUMBER else values[bounds[urn + 1] - 1]
        for place in range(bounds[urn], bounds[urn + 1]):
            gap = values[place] - base
            rest = abs(gap - step * np.rint(gap / step))
            while rest > slack:
                step, rest = rest, abs(step - rest * np.rint(step / rest))
                if step < _FINEST_STEP * largest:
                    return 0.0
                step = largest / np.rint(largest / step) if rest <= slack else step

    # Euclid's remainders magnify rounding, so the step is only a guess until every value fits it.
    for urn in range(n_chosen.size):
        base = 0.0 if n_chosen[urn] == ANY_NUMBER else values[bounds[urn + 1] - 1]
        for place in range(bounds[urn], bounds[urn + 1]):
            gap = values[place] - base
            if abs(gap - step * np.rint(gap / step)) > _NOISES_OFF_POINT * noise:
                return 0.0
    return step


@kernel
def _aim(
    values: Floats, sizes: Ints, bounds: Ints, n_chosen: Ints, cutoff: float, step: float
) -> tuple[float, float, bool]:
    """Return the cutoff and the target: under the mean, those of the other tail, made in place."""
    mean, point = 0.0, 0.0
    for urn in range(n_chosen.size):
        total, n = 0.0, 0
        for place in range(bounds[urn], bounds[urn + 1]):
            total, n = total + values[place] * sizes[place], n + sizes[place]
        if n_chosen[urn] == ANY_NUMBER:
            mean += total / 2
        else:
            mean += total * n_chosen[urn] / n
            point += n_chosen[urn] * values[bounds[urn + 1] - 1]
    target = point + step * np.ceil((cutoff - point) / step - _ON_POINT) if step else cutoff
    if target >= mean:
        return cutoff, target, False

    whole = 0.0
    for urn in range(n_chosen.size):
        first, last = bounds[urn], bounds[urn + 1] - 1
        if n_chosen[urn] == ANY_NUMBER:  # Taking a value is leaving its negative.
            for place in range(first, last + 1):
                whole += values[place] * sizes[place]
            continue
        while first <= last:
            values[first], values[last] = -values[last], -values[first]
            sizes[first], sizes[last] = sizes[last], sizes[first]
            first, last = first + 1, last - 1
    return whole - cutoff, whole + step - target, True
