"""A sparse matrix with a row for each cell, turned into one with a row for each gene.

SciPy writes to all genes at once, which misses the cache at every value. Here a thread takes a few
genes at a time, and keeps its place in each cell.
"""

import math
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from .._utils._jit import bare_kernel
from .._utils._threads import run_tasks, slices
from .._utils._typing import Array, Ints
from ..inputs._features import Features

_GENES_AT_ONCE = 512
_VALUES_IN_CACHE = 2**18
_VALUES_IN_A_TASK = 2**25
"""Ctrl-C has to wait for so many."""


def by_gene(matrix: Any, cells: Ints, n_jobs: int | None) -> Features:
    """Return these rising cells of a CSR matrix of floats."""
    n_genes, counts = matrix.shape[1], np.zeros(matrix.shape[1] + 1, dtype=np.int64)
    starts, ends = (matrix.indptr[cells + step].astype(np.int64) for step in (0, 1))
    source = matrix.data, matrix.indices, starts, ends
    if not _count(source, counts[1:]):
        return Features.from_matrix(matrix[cells])
    indptr = np.cumsum(counts)
    target = np.empty(indptr[-1], matrix.dtype), np.empty(indptr[-1], np.int32), indptr.copy()
    is_small = indptr[-1] <= _VALUES_IN_CACHE

    def work(genes: slice) -> None:
        step = n_genes if is_small else _GENES_AT_ONCE
        _deal(source, np.empty_like(starts), (genes.start, genes.stop, step), target)

    n_tasks = 1 if is_small else max(effective_n_jobs(n_jobs), indptr[-1] // _VALUES_IN_A_TASK)
    run_tasks(work, slices(n_genes, math.ceil(n_genes / n_tasks)), n_jobs)
    return Features.from_arrays(*target[:2], indptr, cells.size)


@bare_kernel
def _count(source: tuple[Array, ...], counts: Ints) -> bool:
    """Count each gene's non-zeros. Give up if a cell's genes do not rise."""
    values, genes, starts, ends = source
    for cell in range(starts.size):
        last = -1
        for place in range(np.uint64(starts[cell]), np.uint64(ends[cell])):
            gene = genes[place]
            if not last < gene < counts.size:
                return False
            counts[np.uint64(gene)] += values[place] != 0
            last = gene
    return True


@bare_kernel
def _deal(
    source: tuple[Array, ...], places: Ints, wanted: tuple[int, int, int], target: tuple[Array, ...]
) -> None:
    """Copy the range of genes that is `wanted`. The last of `target` is where each goes on."""
    (values, genes, starts, ends), (stored, cells, slots) = source, target
    first, end, step = wanted
    for cell in range(starts.size):
        low, high = starts[cell], ends[cell] if first else starts[cell]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if genes[middle] < first else (low, middle)
        places[cell] = low
    for begin in range(first, end, step):
        stop = begin + step if begin + step < end else end
        for cell in range(starts.size):
            place, last = np.uint64(places[cell]), np.uint64(ends[cell])
            while place < last and genes[place] < stop:
                if values[place] != 0:
                    gene = np.uint64(genes[place])
                    slot = np.uint64(slots[gene])
                    stored[slot], cells[slot] = values[place], cell
                    slots[gene] += 1
                place += np.uint64(1)
            places[cell] = place
