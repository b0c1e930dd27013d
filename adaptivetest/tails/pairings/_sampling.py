"""P-values by tilted draws, which are unbiased for any values."""

import numpy as np

from ..._utils._typing import Floats, Ints
from ._batch import Batch
from ._climbing import softnesses
from ._draws import Numbers, draws_at
from ._integral import Effort, integrate
from ._mixture import Mixture, Proposal
from ._moments import Planes
from ._peaks import find_peaks

_TOLERANCE = 0.1
"""A tilt for draws need not be exact."""


def sampled_tails(batch: Batch, effort: Effort, seed: int, streams: Ints) -> tuple[Floats, Floats]:
    """Return the logarithm of each p-value, and its relative error."""
    (sides, terms), region = batch.for_draws(), batch.region
    # Both have the same classes, and so the same offsets.
    mixture = Mixture(batch, region, *find_peaks(batch, batch.binned().sides))
    mixture.log_scales[batch.is_cornered(mixture.peak_thetas)] = np.nan
    softness = softnesses(batch)

    def draw(features: Ints, proposal: Proposal, indices: Ints) -> tuple[Floats, Floats]:
        each, aims = np.repeat(features, indices.size), proposal.aims.ravel()
        goals = aims, mixture.most_thetas[each], softness[each], np.full_like(aims, _TOLERANCE)
        starts = mixture.states[each, proposal.parts.ravel()]
        planes = Planes(
            each, proposal.directions.reshape(each.size, -1), np.column_stack(goals), starts
        )
        numbers = Numbers(seed, streams[each], np.tile(indices, features.size))
        logs, sums = draws_at(sides, terms, planes, numbers)

        logs = np.where(region.take(each).contains(sums), logs - np.log(logs.shape[1]), -np.inf)
        sums = sums.reshape(features.size, indices.size, *sums.shape[1:])
        return logs.reshape(sums.shape[:3]) + mixture.log_kernels(features, proposal, sums), sums

    return integrate(mixture, draw, effort, seed, streams)
