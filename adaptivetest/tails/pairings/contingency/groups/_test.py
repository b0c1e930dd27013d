"""A feature with its groups, and the order in which the groups are filled.

Let S be the sums of the centred values in all groups but the last, and ``L Lᵀ`` their covariance
matrix. The components of ``u = L⁻¹ S`` are Helmert's contrasts. Each has a variance of about 1, and
is known as soon as its group is filled. A permutation is extreme if ``Σ u² >= level``.
"""

from typing import NamedTuple

from ....._utils._jit import subkernel
from ....._utils._typing import Floats, Ints
from ..._algebra import factorise
from .._margins import MEAN, SIZE, Margin, class_with, total_size

_LARGEST_SHARE = 0.75
"""A group with a larger share of the samples is never filled first."""


class Test(NamedTuple):
    """One feature. Its groups are numbered by rising size."""

    values: Margin
    level: float
    sizes: Floats
    """Shape (strata, groups): the samples that have a value."""
    covariances: Floats
    """Shape (groups, groups): those of the sums."""
    deviations: Floats
    """Each value less the mean of its class, one class after another."""
    starts: Ints
    """Where each class begins in those."""
    extremes: Floats
    """Shape (classes, 2): the least and the largest deviation."""


class Order(NamedTuple):
    """One group, and then the others by rising size. Filling a group is a *step*."""

    groups: Ints
    factor: Floats
    """L, of shape (steps, steps). The last group takes what is left, and needs no step."""
    pools: Floats
    """Shape (steps, strata): the samples that are left before each step."""


@subkernel
def fill_test(test: Test, values: Floats, groups: Ints, strata: Ints) -> int:
    """Write a test's arrays, and return its number of samples. A value that is NaN is left out."""
    sizes, n_samples = test.sizes, 0
    for b in range(test.values.bounds[-1]):
        n_samples += int(test.values.classes[SIZE, b])
        test.starts[b], test.extremes[b, 0], test.extremes[b, 1] = n_samples, 0.0, 0.0
    for own in sizes:
        for group in range(own.size):
            own[group] = 0.0
    for sample, x in enumerate(values):
        if x == x:
            b = class_with(x, test.values, strata[sample])
            deviation, extremes = x - test.values.classes[MEAN, b], test.extremes[b]
            extremes[0], extremes[1] = min(extremes[0], deviation), max(extremes[1], deviation)
            test.starts[b] -= 1
            test.deviations[test.starts[b]] = deviation
            sizes[strata[sample], groups[sample]] += 1
    _set_covariances(test, n_samples)
    return n_samples


@subkernel
def _set_covariances(test: Test, n_samples: int) -> None:
    for row in test.covariances:
        for other in range(row.size):
            row[other] = 0.0
    for own in test.sizes:
        size = max(total_size(own), 1.0)
        for group, row in enumerate(test.covariances):
            row[group] += own[group] / n_samples
            for other in range(row.size):
                row[other] -= own[group] * own[other] / size / n_samples


@subkernel
def n_orders(test: Test) -> int:
    """Return how many groups come first in an order: all, unless the last has most samples.

    If such a group stands out, the few samples that it leaves are unlike those that the later
    steps expect.
    """
    n_samples, n_in_last = 0.0, 0.0
    for sizes in test.sizes:
        n_samples, n_in_last = n_samples + total_size(sizes), n_in_last + sizes[-1]
    return test.sizes.shape[1] - (n_in_last > _LARGEST_SHARE * n_samples)


@subkernel
def set_order(test: Test, first: int, order: Order) -> None:
    """Write the order that begins with this group."""
    groups, factor, pools = order
    for place in range(groups.size):
        groups[place] = place - (place <= first) if place else first
    for step in range(len(factor)):
        for earlier in range(step + 1):
            factor[step, earlier] = test.covariances[groups[step], groups[earlier]]
    factorise(factor)
    for stratum, sizes in enumerate(test.sizes):
        left = total_size(sizes)
        for step in range(len(pools)):
            pools[step, stratum], left = left, left - sizes[groups[step]]
