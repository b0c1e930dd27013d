"""Bring features near 0 and within [-1, 1], without filling in their zeros.

Each stratum's value nearest 0 is subtracted, and the feature is scaled by a power of two. That
removes a large offset as centring would, but keeps zeros, and so treats dense and sparse input
alike. A constant feature becomes exactly 0.
"""

import numpy as np

from ..._utils._elementary import BIAS, FRACTION_BITS
from ..._utils._jit import bare_kernel, kernel, subkernel
from ..._utils._typing import Floats, Ints

_LEAST_EXPONENT, _MOST_EXPONENT = -1000, 1022
"""Two to the power of minus these is still a full float."""


def shift(
    rows: tuple[Floats, Ints, Ints], strata: Ints, sizes: Ints, magnitude: Floats, factor: Floats
) -> None:
    """Shift and scale in place. `rows` are the stored values, their samples, and their bounds.

    Each row's `magnitude` is the sum of its sizes before, and its `factor` the scale.
    """
    if sizes.size == 1:
        _shift_whole(rows[0], rows[2], sizes[0], magnitude, factor)
    else:
        _shift_by_stratum(rows, strata, sizes, magnitude, factor)


@bare_kernel
def _shift_whole(
    stored: Floats, bounds: Ints, n_samples: int, magnitude: Floats, factor: Floats
) -> None:
    for row in range(bounds.size - 1):
        values = stored[bounds[row] : bounds[row + 1]]
        total, nearest, least, lowest, highest = 0.0, 0.0, np.inf, np.inf, -np.inf
        for x in values:
            total += abs(x)
            lowest, highest = x if x < lowest else lowest, x if x > highest else highest
            least = abs(x) if abs(x) < least else least
        if values.size == n_samples:
            for x in values:
                if abs(x) == least:
                    nearest = x
                    break
        above, under = highest - nearest, nearest - lowest
        magnitude[row] = total
        factor[row] = scale = _factor_for(above if above > under else under)
        for place in range(values.size):
            values[place] = (values[place] - nearest) * scale


@kernel
def _shift_by_stratum(
    rows: tuple[Floats, Ints, Ints], strata: Ints, sizes: Ints, magnitude: Floats, factor: Floats
) -> None:
    stored, indices, bounds = rows
    nearest = np.empty(sizes.size)
    n_stored = np.empty(sizes.size, dtype=np.int64)
    for row in range(bounds.size - 1):
        first, end = bounds[row], bounds[row + 1]
        nearest[:], n_stored[:] = np.inf, 0
        total = 0.0
        for place in range(first, end):
            stratum = strata[indices[place] if indices.size else place - first]
            total += abs(stored[place])
            n_stored[stratum] += 1
            if abs(stored[place]) < abs(nearest[stratum]):
                nearest[stratum] = stored[place]
        largest = 0.0
        for place in range(first, end):
            stratum = strata[indices[place] if indices.size else place - first]
            if n_stored[stratum] == sizes[stratum]:
                stored[place] -= nearest[stratum]
            largest = max(largest, abs(stored[place]))
        magnitude[row] = total
        factor[row] = _factor_for(largest)
        for place in range(first, end):
            stored[place] *= factor[row]


@subkernel
def _factor_for(largest: float) -> float:
    """Return the power of two that brings a size to between a half and 1. frexp is far slower."""
    if not 0 < largest < np.inf:
        return 1.0
    exponent = int(np.float64(largest).view(np.int64) >> FRACTION_BITS) - BIAS + 1
    exponent = exponent if exponent > _LEAST_EXPONENT else _LEAST_EXPONENT
    if exponent > _MOST_EXPONENT:
        return 0.5**_MOST_EXPONENT / (1 << exponent - _MOST_EXPONENT)
    return np.int64(BIAS - exponent << FRACTION_BITS).view(np.float64)
