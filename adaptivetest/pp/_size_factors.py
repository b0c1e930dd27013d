"""Size factors: what to divide each sample's counts by, so that the typical gene is unchanged.

Counts are samples × genes, as a float array or a CSR matrix. Every sample has some reads.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from .._utils._typing import Bools, Floats

_RATIO_TRIM, _ABUNDANCE_TRIM = 0.3, 0.05
"""The shares of genes that are left out at each end."""


def tmm_factors(counts: Any) -> Floats:
    """Return the trimmed means of M values of Robinson and Oshlack (2010), as edgeR has them.

    They multiply the samples' totals, and their geometric mean is 1.
    """
    totals = totals_of(counts)
    is_seen = np.asarray(counts.sum(axis=0)).ravel() > 0
    quartiles = np.array([np.quantile(row[is_seen], 0.75) for row in _rows(counts)]) / totals
    if np.median(quartiles) > 0:
        place = np.argmin(np.abs(quartiles - quartiles.mean()))
    else:
        place = np.argmax([np.sqrt(row).sum() for row in _rows(counts)])
    reference = next(_rows(counts[[place]]))
    logs = np.array([_trimmed_mean(row, reference) for row in _rows(counts)])
    return 2 ** (logs - logs.mean())


def _trimmed_mean(sample: Floats, reference: Floats) -> float:
    """Return the mean log2 ratio of the middling genes, each weighted by its precision."""
    totals = np.array([[sample.sum()], [reference.sum()]])
    counts = np.array([sample, reference])[:, (sample > 0) & (reference > 0)]
    shares = counts / totals
    ratios, abundances = np.log2(shares[0] / shares[1]), np.log2(shares).sum(axis=0)
    variances = np.sum((totals - counts) / totals / counts, axis=0)
    is_kept = _is_middling(ratios, _RATIO_TRIM) & _is_middling(abundances, _ABUNDANCE_TRIM)
    is_kept &= variances > 0
    return np.average(ratios[is_kept], weights=1 / variances[is_kept]) if is_kept.any() else 0.0


def _is_middling(values: Floats, trim: float) -> Bools:
    ranks, n_trimmed = rankdata(values), np.floor(values.size * trim)
    return (ranks >= n_trimmed + 1) & (ranks <= values.size - n_trimmed)


def median_ratios(counts: Any) -> Floats:
    """Return DESeq2's size factors (Anders and Huber, 2010), from the genes without a zero."""
    is_everywhere = np.asarray((counts > 0).sum(axis=0)).ravel() == counts.shape[0]
    if not is_everywhere.any():
        raise ValueError(
            "method='ratio' needs genes that have reads in every sample, and there are none. "
            "Use method='tmm'."
        )
    logs = np.log([row[is_everywhere] for row in _rows(counts)])
    return np.exp(np.median(logs - logs.mean(axis=0), axis=1))


def totals_of(counts: Any) -> Floats:
    """Return each sample's number of reads."""
    return np.asarray(counts.sum(axis=1), dtype=float).ravel()


def _rows(counts: Any) -> Iterator[Floats]:
    for sample in range(counts.shape[0]):
        yield counts[[sample]].toarray()[0] if sparse.issparse(counts) else counts[sample]
