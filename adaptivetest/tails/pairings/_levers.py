"""Rows of high leverage. An outlier that lands on one is absorbed by the covariates.

The statistic's denominator then shrinks at a stroke, which no smooth approximation foresees.
"""

from typing import NamedTuple

import numpy as np

from ..._utils._typing import Floats
from ._batch import Batch
from ._region import dots, unit_vectors

_DIGITS = 6
"""Leverages that agree to so many places are tied."""
_PARALLEL = 0.95


class Levers(NamedTuple):
    """What the largest value does on the row of most leverage, for each feature."""

    effects: Floats
    """How far the boundary gives way. Times θ, that is the rise in the tail's logarithm."""
    chances: Floats
    """How many pairings like that one a shuffle makes."""


def _leverages(batch: Batch) -> Floats:
    nuisance = batch.weights[:, 0 if batch.region.is_welch else batch.region.n_target :]
    return np.einsum("fds,fds->fs", nuisance, nuisance)


def levers_of(batch: Batch) -> Levers:
    """Return the levers of features that have nuisance sums."""
    effects, chances = batch.region.flat_curvatures / 2, 1 / batch.n_samples
    for squares in _leverages(batch), batch.points[:, -1] ** 2:
        largest = np.maximum(squares.max(axis=1), np.finfo(np.float32).tiny)
        effects, chances = effects * largest, chances * dots(squares, squares) / largest**2
    return Levers(effects, chances)


def lever_directions(batch: Batch, n_rows: int) -> Floats:
    """Return tables × rows × covariates: the directions of rows of high leverage, all unlike."""
    rows = unit_vectors(np.moveaxis(batch.weights[:, batch.region.n_target :], 1, 2))
    leverages, chosen = _leverages(batch).round(_DIGITS), []
    for _ in range(n_rows):
        chosen.append(rows[np.arange(len(rows)), leverages.argmax(axis=1)])
        leverages[np.abs(dots(rows, chosen[-1][:, None])) > _PARALLEL] = -1
    return np.stack(chosen, axis=1)
