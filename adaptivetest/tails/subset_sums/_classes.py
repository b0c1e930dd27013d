"""Sort features into the classes of their populations, and aim each tail upwards."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..._utils._jit import bare_kernel, subkernel
from ..._utils._typing import Floats, Ints
from ...counting._abilities import SubsetSums
from ...inputs._read_only import read_only
from ._lattice import lattice_step
from ._population import ANY_NUMBER, Populations

_ON_POINT = 1e-6
"""A target this many steps above a point of the lattice is on it."""


class _Wanted(NamedTuple):
    rows: Ints
    signs: Floats
    noise: Floats


class _Deal(NamedTuple):
    """Room to deal one feature's values out to their strata."""

    dealt: Floats
    firsts: Ints
    """Where each stratum's values begin, and the last one's end."""
    n_dealt: Ints
    n_zeros: Ints
    differences: Floats
    """Those within the strata that are pairs."""


def populations_of(sums: SubsetSums, rows: Ints, signs: Floats) -> Populations:
    """Return a tail for each of these rows: its upper one, or if its sign is -1 its lower."""
    features = sums.values
    # Any other type or layout would take seconds to compile.
    stored, indices = features.stored.astype(float, copy=False), features.indices.astype(np.int32)
    values, rows = (read_only(stored), indices, features.indptr), np.ascontiguousarray(rows)
    firsts = np.append(0, np.bincount(sums.strata).cumsum())
    n_strata = firsts.size - 1
    n_dealt, n_zeros = np.empty((2, n_strata), dtype=np.int64)
    deal = _Deal(np.empty(firsts[-1]), firsts, n_dealt, n_zeros, np.empty(n_strata))

    most_strata = rows.size * n_strata
    most_classes = np.diff(features.indptr)[rows].sum() + most_strata
    populations = Populations(
        values=np.empty(most_classes),
        sizes=np.empty(most_classes, dtype=np.int64),
        bounds=np.zeros(most_strata + 2, dtype=np.int64),
        n_chosen=np.empty(most_strata + 1, dtype=np.int64),
        starts=np.zeros(rows.size + 1, dtype=np.int64),
        cutoffs=np.where(signs > 0, sums.upper[rows], -sums.lower[rows]),
        targets=np.empty(rows.size),
        steps=np.empty(rows.size),
        is_complement=np.empty(rows.size, dtype=bool),
        log_factorials=gammaln(np.arange(1.0, features.n_samples + 2)),
    )
    wanted = _Wanted(rows, signs, sums.noise[rows])
    _fill(values, (sums.strata, sums.n_chosen), wanted, deal, populations)
    return populations


@bare_kernel
def _fill(
    values_of: tuple[Floats, Ints, Ints],
    design: tuple[Ints, Ints],
    wanted: _Wanted,
    deal: _Deal,
    populations: Populations,
) -> None:
    (stored, indices, indptr), (strata, n_chosen), (rows, signs, noise) = values_of, design, wanted
    dealt, firsts, n_dealt, n_zeros, differences = deal
    values, sizes, bounds, chosen, starts, cutoffs, targets, steps, is_complement, _ = populations
    n_strata = n_dealt.size
    n_kept = 0
    for tail, row in enumerate(rows):
        for stratum in range(n_strata):
            n_dealt[stratum], n_zeros[stratum] = 0, firsts[stratum + 1] - firsts[stratum]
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
