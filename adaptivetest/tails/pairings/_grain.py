"""How coarse a lattice the sums lie on, or nearly so. No smooth formula sees its steps."""

import numpy as np

from ..._utils._typing import Floats, Ints
from ...inputs._design import Design
from ._classes import rounded

_MOST_LEVELS = 200
"""A target with more distinct values has too fine a lattice to matter."""
_ENOUGH_SAMPLES = 256
_STRATA_APART = 4.0
"""Points of length 1 lie within a range of 2, so steps of this keep the strata apart."""


def spacings_of(values: Floats, weights: Floats, design: Design) -> Floats:
    """Return the spacing of the lattice that the target's sums lie on, if both sides lie on one."""
    if design.target.levels.size > _MOST_LEVELS:
        return np.zeros(len(values))
    # A lattice shows in a part of the samples.
    some = slice(None, None, max(design.n_samples // _ENOUGH_SAMPLES, 1))
    values, strata, n_target = values[:, some], design.strata[some], weights.shape[1]
    if n_target > 1:
        # The length of several sums has a finer lattice than each.
        return _grains(values, strata) / np.sqrt(design.n_samples) / n_target
    gaps = np.isnan(values)
    rows = np.where(gaps, np.nan, weights[:, 0, some]) if gaps.any() else weights[:, 0, some]
    return _grains(rows, strata) * _grains(values, strata)


def _grains(points: Floats, strata: Ints) -> Floats:
    """Return the spacing of each row's lattice, times how well the row keeps to it.

    Each gap between neighbours counts by its length, and by the pairs of points that it parts.
    The gap that counts most is taken as the spacing, and the others should be multiples of it.
    """
    ordered = np.sort(rounded(points) + _STRATA_APART * strata, axis=1)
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
