"""One cell of a tilted table: Fisher's noncentral hypergeometric distribution.

Of `n_own` items and `n_others`, `k` are taken. The number x of the former has a probability in
proportion to ``C(n_own, x) C(n_others, k - x) odds^x``.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._utils._jit import inlined_subkernel
from ...._utils._random import uniform
from ...._utils._typing import Floats

_NEARLY_NORMAL = 12.0
"""Over this variance, a rounded normal number is drawn in place of the exact distribution."""
_NEGLIGIBLE = 1e-6
"""Values of x whose probability is under this share of the mode's are never drawn."""
N_TERMS = 128
"""Room for the probabilities of all other values, on both sides of the mode."""
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


class Cell(NamedTuple):
    """The parameters. The first three are whole numbers."""

    n_own: float
    n_others: float
    k: float
    odds: float


@inlined_subkernel
def support(cell: Cell) -> tuple[float, float]:
    """Return the least and the largest x."""
    return max(cell.k - cell.n_others, 0.0), min(cell.k, cell.n_own)


@inlined_subkernel
def mean_and_variance(cell: Cell) -> tuple[float, float]:
    """Return Cornfield's approximations: the x whose 2×2 table has these odds, and its variance."""
    n_own, n_others, k, odds = cell
    linear, constant = n_others - k + odds * (n_own + k), odds * n_own * k
    root = math.sqrt(max(linear * linear + 4 * (1 - odds) * constant, 0.0))
    x = 2 * constant / (linear + root) if linear > 0 else (root - linear) / (2 * (1 - odds))
    least, most = support(cell)
    if not least < x < most:
        return most if x >= most else least, 0.0
    return x, 1 / (1 / x + 1 / (n_own - x) + 1 / (k - x) + 1 / (n_others - k + x))


@inlined_subkernel
def central_ratio(cell: Cell, x: float) -> float:
    """Return ``P(x + 1) / P(x)`` for odds of 1."""
    n_own, n_others, k, _ = cell
    return (n_own - x) * (k - x) / ((x + 1) * (n_others - k + x + 1))


@inlined_subkernel
def draw_cell(state: np.uint64, cell: Cell, terms: Floats) -> tuple[np.uint64, float, float]:
    """Return the next state, an x, and the density with which it was drawn.

    That is infinite for an x outside the support, whose table thus gets no weight.
    """
    least, most = support(cell)
    if least == most:
        return state, least, 1.0
    mean, variance = mean_and_variance(cell)
    if variance <= _NEARLY_NORMAL:
        state, position = uniform(state)
        x, probability = _invert(cell, np.rint(mean), position, terms)
        return state, x, probability

    (state, z), sd = standard_normal(state), math.sqrt(variance)
    x = np.rint(mean + sd * z)
    if not least <= x <= most:
        return state, least, np.inf
    return state, x, _NORMAL_PEAK * math.exp(-z * z / 2) / sd


@inlined_subkernel
def standard_normal(state: np.uint64) -> tuple[np.uint64, float]:
    """Return the next state and a normal number, by Marsaglia's polar method."""
    while True:
        state, x = uniform(state)
        state, y = uniform(state)
        square = (2 * x - 1) ** 2 + (2 * y - 1) ** 2
        if 0 < square < 1:
            return state, (2 * x - 1) * math.sqrt(-2 * math.log(square) / square)


@inlined_subkernel
def _invert(cell: Cell, start: float, position: float, terms: Floats) -> tuple[float, float]:
    """Return the x at this position of the distribution, and its probability.

    `terms` takes the probabilities from `start` upwards, and then those under it, downwards.
    """
    (n_own, n_others, k, odds), (least, most) = cell, support(cell)
    terms[0], total, n_terms = 1.0, 1.0, 1
    x, term = start, 1.0
    while x < most and term > _NEGLIGIBLE and n_terms < N_TERMS // 2:
        x, term = x + 1, term * (odds * central_ratio(cell, x))
        terms[n_terms], total, n_terms = term, total + term, n_terms + 1
    x, term, n_upwards = start, 1.0, n_terms
    while x > least and term > _NEGLIGIBLE and n_terms < N_TERMS:
        x, term = x - 1, term * (x * (n_others - k + x) / (odds * (n_own - x + 1) * (k - x + 1)))
        terms[n_terms], total, n_terms = term, total + term, n_terms + 1

    place, left = 0, position * total
    while left >= terms[place] and place + 1 < n_terms:
        place, left = place + 1, left - terms[place]
    return start + (place if place < n_upwards else n_upwards - 1 - place), terms[place] / total
