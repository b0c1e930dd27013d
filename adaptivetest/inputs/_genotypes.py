"""Genotypes as bit planes: three bits for a call."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._threads import run_tasks, slices
from .._typing import Array
from ._features import MISSING_CALL, not_genotypes


class Planes(NamedTuple):
    """For each variant, which samples have one copy, two copies, and no call."""

    bits: Array
    """Variants × 3 × words of 64 samples."""
    n_samples: int


def pack(matrix: Any, names: Array, n_jobs: int | None) -> Planes:
    """Check and pack a samples × variants matrix, a few variants at a time."""
    n_samples, n_variants = matrix.shape
    variants = sparse.csr_array(matrix.T) if sparse.issparse(matrix) else matrix.T
    octets = np.zeros((n_variants, 3, -(-n_samples // 64) * 8), dtype=np.uint8)
    is_valid = np.ones(n_variants, dtype=bool)

    def work(chunk: slice) -> None:
        rows = variants[chunk]
        rows = rows.toarray() if sparse.issparse(rows) else np.ascontiguousarray(rows)
        missing = rows == MISSING_CALL if rows.dtype == np.int8 else rows != rows
        known = rows == 0
        for plane, mask in enumerate((rows == 1, rows == 2, missing)):
            packed = np.packbits(mask, axis=1, bitorder="little")
            octets[chunk, plane, : packed.shape[1]] = packed
            known |= mask
        is_valid[chunk] = known.all(axis=1)

    run_tasks(work, slices(n_variants, 2**19 // n_samples), n_jobs)
    if not is_valid.all():
        raise not_genotypes(names[~is_valid])
    return Planes(octets.view("<u8"), n_samples)
