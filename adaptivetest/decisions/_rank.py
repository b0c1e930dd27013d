"""The order of the evidence."""

import numpy as np

from .._utils._typing import Bools, Floats, Ints
from ._calls import Calls
from ._precision import Precision


def evidence_order(calls: Calls, precision: Precision, strength: Floats) -> Ints:
    """Order features by p-value, and by their statistic as far as their intervals allow.

    Each gets a key within its interval, so none comes before one that is surely smaller.
    """
    by_strength = _stable_order(-strength)
    keys = _keys(*(each[by_strength] for each in precision[:3]))
    order = by_strength[np.argsort(keys, kind="stable")]
    tier = np.where(calls.rejected, np.int8(0), np.int8(2) - calls.undecided)
    return order[np.argsort(tier[order], kind="stable")]


def _keys(estimates: Floats, low: Floats, high: Floats) -> Floats:
    """Return the p-values that the statistics imply, for features from the strongest down."""
    is_bound = low == 0
    keys = np.zeros_like(estimates)
    keys[~is_bound] = implied = np.sort(estimates[~is_bound])
    keys = np.clip(keys, low, high)
    # A bound says nothing of how small a p-value is. It takes its place from the nearest
    # stronger feature that has a value, but never follows a weaker bound.
    n_stronger = np.cumsum(~is_bound)[is_bound]
    borrowed = np.minimum(np.append(0, implied)[n_stronger], high[is_bound])
    keys[is_bound] = np.minimum.accumulate(borrowed[::-1])[::-1]
    return keys


def _stable_order(values: Floats) -> Ints:
    """Return the stable argsort. NumPy's other sorts are so fast that two of them beat it."""
    order = np.argsort(values)
    rising = values[order]
    runs = np.cumsum(rising != np.roll(rising, 1))
    n_bits = order.size.bit_length()
    return np.sort(runs << n_bits | order) & (1 << n_bits) - 1


def ranks(order: Ints, tested: Bools) -> Ints:
    """Return each feature's place from 1, given the order of the tested ones. The rest follow."""
    everyone = np.concatenate([np.flatnonzero(tested)[order], np.flatnonzero(~tested)])
    rank = np.empty(tested.size, dtype=np.int64)
    rank[everyone] = np.arange(1, tested.size + 1)
    return rank


def order_of(rank: Ints) -> Ints:
    """Return the features from the first rank to the last."""
    order = np.empty_like(rank)
    order[rank - 1] = np.arange(rank.size)
    return order
