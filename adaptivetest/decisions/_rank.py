"""The order of the evidence."""

import numpy as np

from .._utils._typing import Bools, Floats, Ints
from ._calls import Calls
from ._precision import Precision


def evidence_order(calls: Calls, precision: Precision, strength: Floats) -> Ints:
    """Order features by p-value, and by their statistic as far as their intervals allow."""
    by_strength = _stable_order(-strength)
    implied = np.empty_like(strength)
    implied[by_strength] = np.sort(precision.estimates)
    tier = np.where(calls.rejected, 0, np.where(calls.undecided, 1, 2))
    keys = np.clip(implied, precision.low, precision.high)[by_strength], tier[by_strength]
    return by_strength[np.lexsort(keys)]


def _stable_order(values: Floats) -> Ints:
    """Return the stable argsort. NumPy's other sorts are so fast that two of them beat it."""
    order = np.argsort(values)
    rising = values[order]
    runs = np.cumsum(rising != np.roll(rising, 1))
    return np.sort(runs * order.size + order) % max(order.size, 1)


def ranks(order: Ints, tested: Bools) -> Ints:
    """Return each feature's place from 1, given the order of the tested ones. The rest follow."""
    everyone = np.concatenate([np.flatnonzero(tested)[order], np.flatnonzero(~tested)])
    rank = np.empty(tested.size, dtype=np.int64)
    rank[everyone] = np.arange(1, tested.size + 1)
    return rank
