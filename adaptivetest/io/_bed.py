"""The calls of a .bed file."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._utils._checks import import_extra
from .._utils._typing import Array

_MAGIC = b"\x6c\x1b\x01"
_CHUNK_CALLS = 2**21
"""A lazy matrix is read about so many calls at a time."""


def check_bed(bed: Path, bim: Path, fam: Path, n_samples: int, n_variants: int) -> None:
    """Raise unless the three files belong together."""
    with bed.open("rb") as file:
        if file.read(3) != _MAGIC:
            raise ValueError(
                f"{bed} is not a variant-major PLINK 1 file. Rewrite it with plink --make-bed."
            )
    width, size = -(-n_samples // 4), bed.stat().st_size
    if size != 3 + width * n_variants:
        raise ValueError(
            f"{bed} has {size:,} bytes, but the {n_samples:,} samples of {fam} and the "
            f"{n_variants:,} variants of {bim} need {3 + width * n_variants:,}. One of the files "
            "is truncated, or from another study."
        )
    # A byte holds four calls, so up to three lost samples show only as calls in the padding.
    last_bytes = np.fromfile(
        bed, np.uint8, min(size - 3, 2**20 // width * width + width), offset=3
    )[width - 1 :: width]
    if n_samples % 4 and np.any(last_bytes >> (2 * (n_samples % 4))):
        raise ValueError(f"{bed} has calls for more than the {n_samples:,} samples of {fam}.")


def read_calls(
    bed: Path, n_samples: int, n_variants: int, first: int = 0, end: int | None = None
) -> Array:
    """Return samples × variants counts of the first allele, for a run of the variants."""
    # bed-reader's cost is mostly per variant when samples are few. So it is told that runs of
    # variants, each with its padding, are one variant of more samples.
    padded, end = -(-n_samples // 4) * 4, n_variants if end is None else end
    run = _run(padded, math.gcd(n_variants, first, end))
    open_bed = import_extra("bed_reader", "genetics").open_bed
    with open_bed(bed, iid_count=padded * run, sid_count=n_variants // run) as reader:
        calls = reader.read(np.s_[:, first // run : end // run], dtype="int8", order="F")
    return calls.reshape((padded, end - first), order="F")[:n_samples]


def _run(n_samples: int, n_variants: int) -> int:
    return max(size for size in range(1, 2**16 // n_samples + 2) if n_variants % size == 0)


def lazy_calls(bed: Path, n_samples: int, n_variants: int) -> Any:
    """Return the calls as a Dask array, which reads them when it is asked."""
    array = import_extra("dask.array", "dask")
    run = _run(n_samples + 3, n_variants)
    chunks = (n_samples, run * max(_CHUNK_CALLS // (run * n_samples), 1))
    meta = np.empty((0, 0), dtype=np.int8)
    return array.from_array(
        _Calls(bed.resolve(), (n_samples, n_variants)), chunks, name=False, meta=meta
    )


@dataclass(frozen=True)
class _Calls:
    """As much of an array as Dask needs."""

    bed: Path
    shape: tuple[int, int]
    dtype, ndim = np.dtype(np.int8), 2

    def __getitem__(self, key: tuple[Any, Any]) -> Array:
        variants = (
            np.arange(*key[1].indices(self.shape[1]))
            if isinstance(key[1], slice)
            else np.asarray(key[1])
        )
        if not variants.size:
            return np.empty((self.shape[0], 0), dtype=self.dtype)[key[0]]
        first, end = int(variants.min()), int(variants.max()) + 1
        calls = read_calls(self.bed, *self.shape, first, end)[key[0]]
        return (
            calls
            if np.array_equal(variants, np.arange(first, end))
            else calls[..., variants - first]
        )
