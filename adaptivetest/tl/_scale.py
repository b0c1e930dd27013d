"""Tell values that were normalised but never logged, which can be as small as logged ones."""

import numpy as np

from .._utils._typing import Floats
from ..inputs._blocks import select
from ..inputs._matrix import Table

_CELLS_TO_CHECK = 40
_SAME = 1e-4
"""The relative difference that single precision stays well within."""
_LARGEST_MULTIPLE = 100
"""Above this, too many ratios are that near a whole number by chance."""


def is_normalised_only(table: Table, was_logged: bool) -> bool:
    """Return whether the cells hold counts times a factor of their own, without a logarithm.

    If some matrix `was_logged`, equal totals show nothing: logs may be normalised once more.
    """
    cells = np.unique(np.linspace(0, table.n_samples - 1, _CELLS_TO_CHECK).astype(int))
    blocks = Table(select(table.matrix, cells)).blocks()
    values = np.nan_to_num(np.vstack([block.dense(slice(None)) for block in blocks]).T)
    values = values[values.any(axis=1)]
    if not values.size:
        return False
    return _are_multiples(values) or (not was_logged and _have_one_total(values))


def _have_one_total(values: Floats) -> bool:
    """Leave out logs that were normalised by quantiles, which have equally many zeros too."""
    totals = values.sum(axis=1)
    is_varied = np.ptp(np.count_nonzero(values, axis=1)) > 0
    return bool(is_varied and np.ptp(totals) < _SAME * totals.max())


def _are_multiples(values: Floats) -> bool:
    """Return whether most cells have multiples of their least value, as after selecting genes."""
    steps, fits = [], []
    for cell in values:
        distinct = np.unique(cell[cell > 0])
        ratios = distinct[1:] / distinct[:1]
        ratios = ratios[ratios < _LARGEST_MULTIPLE]
        if ratios.size:
            steps.append(distinct[0])
            fits.append(np.allclose(ratios, np.rint(ratios), rtol=_SAME, atol=0))
    # Values that were rounded are multiples too, but of one step for all cells.
    return 2 * sum(fits) > len(fits) and np.median(steps) > min(steps) * (1 + _SAME)
