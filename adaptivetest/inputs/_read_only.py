"""Views of the caller's memory that cannot be written to.

Every `Table` and every `Features` is made from one. Code that would change an input therefore
raises instead, as do the methods of SciPy that sort a sparse matrix's indices in place.
"""

from typing import Any

import numpy as np
from scipy import sparse

_COMPRESSED = {
    ("csr", False): sparse.csr_array,
    ("csc", False): sparse.csc_array,
    ("csr", True): sparse.csr_matrix,
    ("csc", True): sparse.csc_matrix,
}
"""The class for a format, as an array or as a matrix."""


def read_only(matrix: Any) -> Any:
    """Return a view of an array, or of a CSR or CSC matrix. Anything else is passed on."""
    if isinstance(matrix, np.ndarray):
        view = matrix.view()
        view.flags.writeable = False
        return view
    if not sparse.issparse(matrix) or matrix.format not in ("csr", "csc"):
        return matrix
    # Given the arrays, the constructor would copy 64-bit indices that fit in 32.
    view = _COMPRESSED[matrix.format, sparse.isspmatrix(matrix)](matrix.shape, dtype=matrix.dtype)
    view.data = read_only(matrix.data)
    view.indices = read_only(matrix.indices)
    view.indptr = read_only(matrix.indptr)
    return view


def canonical(matrix: Any) -> Any:
    """Return a matrix with sorted indices and no duplicates: a copy, if it lacks those."""
    if not sparse.issparse(matrix) or matrix.has_canonical_format:
        return matrix
    matrix = matrix.copy()
    matrix.sum_duplicates()
    return matrix
