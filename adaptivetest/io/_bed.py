"""The calls of a .bed file."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._utils._checks import check_memory, import_extra
from .._utils._threads import slices
from .._utils._typing import Array
from ..inputs._features import MISSING_CALL

_MAGIC = b"\x6c\x1b\x01"
_CALLS = np.array([2, MISSING_CALL, 1, 0], dtype=np.int8)
"""What the four values of two bits stand for."""
_FOUR_CALLS = _CALLS[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3].view(np.uint32).ravel()
"""Those of each byte, whose lowest bits come first."""
_BYTES_AT_ONCE, _BYTES_TO_CHECK = 2**18, 2**20
_CHUNK_CALLS = 2**22
"""A lazy matrix is read about so many calls at a time."""


def check_bed(bed: Path, bim: Path, fam: Path, n_samples: int, n_variants: int) -> None:
    """Raise unless the three files belong together."""
    with bed.open("rb") as file:
        if file.read(3) != _MAGIC:
            raise ValueError(
                f"{bed} is not a variant-major PLINK 1 file. Rewrite it with plink --make-bed."
            )
    width, size = _width(n_samples), bed.stat().st_size
    if size != 3 + width * n_variants:
        raise ValueError(
            f"{bed} has {size:,} bytes, but the {n_samples:,} samples of {fam} and the "
            f"{n_variants:,} variants of {bim} need {3 + width * n_variants:,}. One of the files "
            "is truncated, or from another study."
        )
    # A byte holds four calls, so up to three lost samples show only as calls in the padding.
    n_checked = min(n_variants, _BYTES_TO_CHECK // width + 1)
    first_bytes = np.fromfile(bed, np.uint8, n_checked * width, offset=len(_MAGIC))
    last_bytes = first_bytes[width - 1 :: width]
    if n_samples % 4 and np.any(last_bytes >> (2 * (n_samples % 4))):
        raise ValueError(f"{bed} has calls for more than the {n_samples:,} samples of {fam}.")


def read_calls(bed: Path, n_samples: int) -> Array:
    """Return samples × variants counts of the first allele."""
    n_variants = _n_variants(bed, n_samples)
    check_memory(n_samples * n_variants, str(bed), "Pass lazy=True.")
    return _decode(bed, n_samples, range(n_variants))


def _n_variants(bed: Path, n_samples: int) -> int:
    return max(bed.stat().st_size - len(_MAGIC), 0) // _width(n_samples)


def _decode(bed: Path, n_samples: int, variants: range) -> Array:
    width = _width(n_samples)
    fours = np.empty((len(variants), width), dtype=_FOUR_CALLS.dtype)
    with bed.open("rb") as file:
        file.seek(len(_MAGIC) + variants.start * width)
        for chunk in slices(len(variants), _BYTES_AT_ONCE // width):
            wanted = fours[chunk].reshape(-1)
            octets = np.frombuffer(file.read(wanted.size), dtype=np.uint8)
            _FOUR_CALLS.take(octets, out=wanted, mode="wrap")  # This mode needs no buffer.
    return fours.view(np.int8)[:, :n_samples].T


def _width(n_samples: int) -> int:
    """Return the bytes of a variant."""
    return math.ceil(n_samples / 4)


def lazy_calls(bed: Path, n_samples: int) -> Any:
    """Return the calls as a Dask array, which reads them when it is asked."""
    array = import_extra("dask.array", "dask")
    chunks = n_samples, max(_CHUNK_CALLS // n_samples, 1)
    calls = _Calls(bed.resolve(), (n_samples, _n_variants(bed, n_samples)))
    return array.from_array(calls, chunks, name=False, meta=np.empty((0, 0), dtype=np.int8))


@dataclass(frozen=True)
class _Calls:
    """As much of an array as Dask needs."""

    bed: Path
    shape: tuple[int, int]
    dtype, ndim = np.dtype(np.int8), 2

    def __getitem__(self, key: tuple[Any, Any]) -> Array:
        samples, variants = key
        if isinstance(variants, slice):
            variants = range(self.shape[1])[variants]
        if isinstance(variants, range) and variants.step == 1:
            return _decode(self.bed, self.shape[0], variants)[samples]
        variants = np.asarray(variants, dtype=np.int64)
        span = range(variants.min(), variants.max() + 1) if variants.size else range(0)
        return _decode(self.bed, self.shape[0], span)[samples][..., variants - span.start]
