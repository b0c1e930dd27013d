"""Sort features into the classes of their populations, and aim each tail upwards."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..._utils._jit import kernel, subkernel
from ..._utils._typing import Array, Floats, Ints
from ...counting._abilities import SubsetSums
from ...inputs._read_only import read_only
from ._lattice import lattice_step
from ._population import ANY_NUMBER, Populations

_ON_POINT = 1e-6
"""A target this many steps above a point of the lattice is on it."""


class _Wanted(NamedTuple):
    rows: Ints
    signs: Floats
    cutoffs: Floats
    noise: Floats


def populations_of(sums: SubsetSums, rows: Ints, signs: Floats) -> Populations:
    """Return a tail for each of these rows: its upper one, or if its sign is -1 its lower."""
    features = sums.values
    # Any other type or layout would take seconds to compile.
    stored, indices = features.stored.astype(float, copy=False), features.indices.astype(np.int32)
    values, rows = (read_only(stored), indices, features.indptr), np.ascontiguousarray(rows)
    cutoffs = np.where(signs > 0, sums.upper[rows], -sums.lower[rows])
    design = sums.strata, np.bincount(sums.strata), sums.n_chosen
    filled = _fill(values, design, _Wanted(rows, signs, cutoffs, sums.noise[rows]))
    log_factorials = gammaln(np.arange(1.0, features.n_samples + 2))
    return Populations._make([*filled, log_factorials])


@kernel
def _fill(
    values_of: tuple[Floats, Ints, Ints], design: tuple[Ints, Ints, Ints], wanted: _Wanted
) -> tuple[Array, ...]:
    (stored, indices, indptr), (strata, stratum_sizes, n_chosen) = values_of, design
    rows, signs, cutoffs, noise = wanted
    n_strata, room = stratum_sizes.size, 0
    for row in rows:
        room += indptr[row + 1] - indptr[row] + n_strata
    values, sizes = np.empty(room), np.empty(room, dtype=np.int64)
    bounds = np.zeros(rows.size * n_strata + 2, dtype=np.int64)
    chosen = np.empty(rows.size * n_strata + 1, dtype=np.int64)
    starts = np.zeros(rows.size + 1, dtype=np.int64)
    targets, steps = np.empty(rows.size), np.empty(rows.size)
    is_complement = np.zeros(rows.size, dtype=np.bool_)

    firsts = np.zeros(n_strata + 1, dtype=np.int64)
    for stratum in range(n_strata):
        firsts[stratum + 1] = firsts[stratum] + stratum_sizes[stratum]
    dealt, differences = np.empty(firsts[-1]), np.empty(n_strata)
    n_dealt, n_zeros = np.empty(n_strata, dtype=np.int64), np.empty(n_strata, dtype=np.int64)
    n_kept = 0
    for tail, row in enumerate(rows):
        for stratum in range(n_strata):
            n_dealt[stratum], n_zeros[stratum] = 0, stratum_sizes[stratum]
        for place in range(indptr[row], indptr[row + 1]):
            value = stored[place]
            stratum = strata[indices[place] if indices.size else place - indptr[row]]
            n_zeros[stratum] -= value != 0
            if abs(value) > 0:  # NaN is a sample that is left out.
                dealt[firsts[stratum] + n_dealt[stratum]] = signs[tail] * value
                n_dealt[stratum] += 1

        n_pairs = 0
        for stratum in range(n_strata):
            first, k = bounds[n_kept], n_chosen[row, stratum]
            members = dealt[firsts[stratum] : firsts[stratum] + n_dealt[stratum]]
            end = _classes(members, n_zeros[stratum], values, sizes, first)
            n = members.size + n_zeros[stratum]
            if k == 0:
                continue
            if k == n or end == first + 1:  # Every choice has the same sum.
                for place in range(first, end):
                    cutoffs[tail] -= values[place] * min(sizes[place], k)
            elif n == 2:  # A pair gives its lower value, and perhaps the difference.
                cutoffs[tail] -= values[first + 1]
                differences[n_pairs] = values[first] - values[first + 1]
                n_pairs += 1
            else:
                chosen[n_kept], bounds[n_kept + 1] = k, end
                n_kept += 1
        if n_pairs:
            chosen[n_kept] = ANY_NUMBER
            no_zeros = np.int64(0)  # With a plain 0, numba would compile `_classes` once more.
            bounds[n_kept + 1] = _classes(
                differences[:n_pairs], no_zeros, values, sizes, bounds[n_kept]
            )
            n_kept += 1
        starts[tail + 1] = n_kept

        own = bounds[starts[tail] : n_kept + 1], chosen[starts[tail] : n_kept]
        steps[tail] = lattice_step(values, *own, noise[tail])
        cutoffs[tail], targets[tail], is_complement[tail] = _aim(
            values, sizes, *own, cutoffs[tail], steps[tail]
        )
    return values, sizes, bounds, chosen, starts, cutoffs, targets, steps, is_complement


@subkernel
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


@subkernel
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


@subkernel
def _aim(
    values: Floats, sizes: Ints, bounds: Ints, n_chosen: Ints, cutoff: float, step: float
) -> tuple[float, float, bool]:
    """Return the cutoff and the target: under the mean, those of the other tail, made in place."""
    mean, point = 0.0, 0.0
    for stratum in range(n_chosen.size):
        total, n = 0.0, 0
        for place in range(bounds[stratum], bounds[stratum + 1]):
            total, n = total + values[place] * sizes[place], n + sizes[place]
        if n_chosen[stratum] == ANY_NUMBER:
            mean += total / 2
        else:
            mean += total * n_chosen[stratum] / n
            point += n_chosen[stratum] * values[bounds[stratum + 1] - 1]
    target = point + step * np.ceil((cutoff - point) / step - _ON_POINT) if step else cutoff
    if target >= mean:
        return cutoff, target, False

    whole = 0.0
    for stratum in range(n_chosen.size):
        first, last = bounds[stratum], bounds[stratum + 1] - 1
        if n_chosen[stratum] == ANY_NUMBER:  # Taking a value is leaving its negative.
            for place in range(first, last + 1):
                whole += values[place] * sizes[place]
            continue
        while first <= last:
            values[first], values[last] = -values[last], -values[first]
            sizes[first], sizes[last] = sizes[last], sizes[first]
            first, last = first + 1, last - 1
    return whole - cutoff, whole + step - target, True
