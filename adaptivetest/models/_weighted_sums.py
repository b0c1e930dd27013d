"""One weighted sum of each feature, dense or sparse."""

import numpy as np

from .._utils._jit import kernel_in_any_order
from .._utils._threads import slices
from .._utils._typing import Array, Floats, Ints
from ..inputs._features import Features

_VALUES_AT_ONCE = 2**17


def weighted_sums(features: Features, weights: Array, rows: Ints | None = None) -> Floats:
    """Return each feature's sum, rounded alike whichever features are beside it."""
    if not features.is_sparse:
        values = features.values if rows is None else features.values[rows]
        return np.einsum("fs,s->f", values, weights)
    rows = np.arange(features.n_features) if rows is None else rows
    sums, values = np.empty(rows.size), features.values
    _sparse_sums(values.data, values.indices, values.indptr, rows, weights.astype(float), sums)
    return sums


def plain_sums(features: Features) -> Floats:
    """Return each feature's sum, worked out once."""
    return features.derived("sums", lambda: weighted_sums(features, np.ones(features.n_samples)))


def feature_means(features: Features) -> Floats:
    """Return each feature's mean over the samples that it has."""
    with np.errstate(invalid="ignore", over="ignore"):
        means = plain_sums(features) / features.n_samples
        incomplete = np.flatnonzero(np.isnan(means))
        for chunk in slices(incomplete.size, _VALUES_AT_ONCE // features.n_samples):
            values = features.dense(incomplete[chunk])
            means[incomplete[chunk]] = np.nansum(values, axis=1) / np.sum(values == values, axis=1)
    return means


@kernel_in_any_order
def _sparse_sums(
    stored: Floats, indices: Ints, indptr: Ints, rows: Ints, weights: Floats, sums: Floats
) -> None:
    for place, row in enumerate(rows):
        own, samples = stored[indptr[row] : indptr[row + 1]], indices[indptr[row] : indptr[row + 1]]
        total = 0.0
        for i in range(own.size):
            total += own[i] * weights[np.uint32(samples[i])]
        sums[place] = total
