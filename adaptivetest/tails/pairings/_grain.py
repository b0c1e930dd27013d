"""How coarse a lattice some points lie on, or nearly so."""

import numpy as np

from ..._utils._typing import Bools, Floats, Ints

_STRATA_APART = 4.0
"""Points of length 1 lie within a range of 2, so steps of this keep the strata apart."""


def grains(points: Floats, is_present: Bools, strata: Ints) -> Floats:
    """Return the spacing of each row's lattice, times how well the row keeps to it.

    Each gap between neighbours counts by its length, and by the pairs of points that it parts.
    The gap that counts most is taken as the spacing, and the others should be multiples of it.
    """
    ordered = np.sort(np.where(is_present, points + _STRATA_APART * strata, np.nan), axis=1)
    gaps = np.nan_to_num(np.diff(ordered, axis=1))
    ranks, is_first = np.arange(1, strata.size), gaps > _STRATA_APART / 2
    is_first |= np.isnan(ordered[:, 1:])
    before = ranks - np.maximum.accumulate(np.where(is_first, ranks, 0), axis=1)
    ends = np.minimum.accumulate(np.where(is_first, ranks, strata.size)[:, ::-1], axis=1)[:, ::-1]
    after = ends - ranks
    weights = gaps * before * after / np.maximum(before + after, 1)

    spacings = np.take_along_axis(gaps, weights.argmax(axis=1)[:, None], axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        turns = np.cos((2 * np.pi * gaps / spacings).astype(np.float32))
        fits = np.sum(weights * turns, axis=1) / weights.sum(axis=1)
    return spacings[:, 0] * np.fmax(fits, 0) ** 2
