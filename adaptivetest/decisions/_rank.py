"""The order of the evidence."""

import numpy as np

from .._utils._typing import Bools, Floats, Ints
from ._calls import Calls
from ._precision import Precision

_NOISY_BITS = 22
"""The last bits that are ignored: values that agree to nine digits are tied."""
_ALL_BUT_SIGN = 2**63 - 1


def evidence_order(calls: Calls, precision: Precision, strength: Floats) -> Ints:
    """Order features by p-value, and by their statistic as far as their intervals allow.

    Each gets a key within its interval, so none comes before one that is surely smaller.
    """
    by_strength = _increasing_order(-strength)
    keys = _keys(*(each[by_strength] for each in precision[:3]))
    # A stable argsort takes a fraction of the time on keys that are all but sorted.
    nearly = _increasing_order(keys)
    order = by_strength[nearly[np.argsort(keys[nearly], kind="stable")]]
    tier = np.where(calls.rejected, np.int8(0), np.int8(2) - calls.undecided)
    return order[np.argsort(tier[order], kind="stable")]


def _keys(estimates: Floats, low: Floats, high: Floats) -> Floats:
    """Return the p-values that the statistics imply, for features from the strongest down."""
    if not (is_bound := low == 0).any():
        return np.clip(np.sort(estimates), low, high)
    keys = np.zeros_like(estimates)
    keys[~is_bound] = implied = np.sort(estimates[~is_bound])
    keys = np.clip(keys, low, high)
    # A bound says nothing of how small a p-value is. It takes its place from the nearest
    # stronger feature that has a value, but never follows a weaker bound.
    n_stronger = np.cumsum(~is_bound)[is_bound]
    borrowed = np.minimum(np.append(0, implied)[n_stronger], high[is_bound])
    keys[is_bound] = np.minimum.accumulate(borrowed[::-1])[::-1]
    return keys


def _increasing_order(values: Floats) -> Ints:
    """Return a stable argsort, in which values that differ only by rounding are tied."""
    # The upper bits of a float's integer keep its order, and leave room for the place.
    n_bits = max(values.size.bit_length(), _NOISY_BITS)
    bits = (values + 0.0).view(np.int64)  # The sum turns -0.0 into 0.0.
    keys = (bits ^ (bits >> 63 & _ALL_BUT_SIGN)) + (1 << n_bits - 1) >> n_bits << n_bits
    keys |= np.arange(values.size)
    keys.sort()
    return keys & (1 << n_bits) - 1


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
