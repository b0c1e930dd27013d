"""A sparse matrix with a row for each cell, turned into one with a row for each gene.

SciPy writes to all genes at once, which misses the cache at every value. Here a thread takes a few
genes at a time, and keeps its place in each cell.
"""

import math
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from .._utils._jit import bare_kernel, subkernel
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
        room = np.empty_like(starts), np.empty(n_genes if is_small else _GENES_AT_ONCE, np.int64)
        _deal(source, room, (genes.start, genes.stop), target)

    n_tasks = 1 if is_small else max(effective_n_jobs(n_jobs), indptr[-1] // _VALUES_IN_A_TASK)
    run_tasks(work, slices(n_genes, math.ceil(n_genes / n_tasks)), n_jobs)
    return Features.from_arrays(*target[:2], indptr, cells.size)


@bare_kernel
def _count(source: tuple[Array, ...], counts: Ints) -> bool:
    """Count each gene's values. Give up if a cell's genes do not rise, or a 0 is stored."""
    values, genes, starts, ends = source
    for cell in range(starts.size):
        last = -1
        for place in range(np.uint64(starts[cell]), np.uint64(ends[cell])):
            gene = genes[place]
            if not last < gene < counts.size or values[place] == 0:
                return False
            counts[np.uint64(gene)] += 1
            last = gene
    return True


@bare_kernel
def _deal(
    source: tuple[Array, ...],
    room: tuple[Ints, Ints],
    wanted: tuple[int, int],
    target: tuple[Array, ...],
) -> None:
    """Copy the range of genes that is `wanted`. The last of `target` is where each goes on."""
    (values, genes, starts, ends), (stored, cells, slots), (places, taken) = source, target, room
    for cell in range(starts.size):
        places[cell] = _first_from(genes, starts[cell], ends[cell], wanted[0])
    for begin in range(wanted[0], wanted[1], taken.size):
        stop = begin + taken.size if begin + taken.size < wanted[1] else wanted[1]
        for cell in range(starts.size):
            own, n = genes[places[cell] : ends[cell]], np.uint64(0)
            # Two loops, as a store to a place that is still being loaded holds up the next loads.
            while n < np.uint64(own.size) and own[n] < stop:
                gene = np.uint64(own[n])
                taken[n] = slots[gene]
                slots[gene] += 1
                n += np.uint64(1)
            for i, value in enumerate(values[places[cell] : places[cell] + np.int64(n)]):
                slot = np.uint64(taken[i])
                stored[slot], cells[slot] = value, cell
            places[cell] += np.int64(n)


@subkernel
def _first_from(genes: Ints, low: int, high: int, gene: int) -> int:
    """Return the first place between two that has this gene or a later one."""
    while gene and low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if genes[middle] < gene else (low, middle)
    return low
