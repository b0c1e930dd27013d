"""A table of factorials, for the probabilities of counts."""

import functools

import numpy as np
from scipy.special import gammaln

from .._utils._typing import Floats


def log_factorials(largest: int) -> Floats:
    """Return the logarithms of the factorials from 0 to at least `largest`. Never write to them."""
    return _table(1 << largest.bit_length())


@functools.lru_cache(maxsize=2)
def _table(size: int) -> Floats:
    return gammaln(np.arange(1.0, size + 1))
