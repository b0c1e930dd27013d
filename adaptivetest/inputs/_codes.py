"""Groups of samples as codes from 0."""

import numpy as np
from scipy import sparse

from .._utils._typing import Array, Floats, Ints


def recode(values: Array) -> Ints:
    """Return codes from 0 for the distinct values, or rows."""
    axis = 0 if values.ndim > 1 else None
    return np.unique(values, axis=axis, return_inverse=True)[1].reshape(-1).astype(np.int64)


def membership(codes: Ints) -> sparse.csr_array:
    """Return the samples × groups matrix of 0 and 1."""
    return sparse.csr_array((np.ones(codes.size), codes, np.arange(codes.size + 1)))


def group_means(values: Floats, codes: Ints) -> Floats:
    """Return the groups × columns means of samples × columns `values`."""
    if values.shape[1] == 1:  # Making a sparse matrix would take far longer than this.
        return (np.bincount(codes, values[:, 0]) / np.bincount(codes))[:, None]
    return membership(codes).T @ values / np.bincount(codes)[:, None]
