"""Dask arrays of genotypes that stand for a file, which is far faster to read without Dask."""

import weakref
from typing import Any, Protocol

from .._utils._typing import Array, Ints


class CallFile(Protocol):
    """A file of genotypes, with two bits for a call."""

    def octets(self, variants: Ints) -> Array:
        """Return variants × bytes, as a PLINK .bed file has them."""

    def calls(self, variants: Ints) -> Array:
        """Return samples × variants counts of the first allele."""


# Dask gives an array a new name with every change, also one in place.
_BY_NAME: "weakref.WeakValueDictionary[str, CallFile]" = weakref.WeakValueDictionary()


def note_file(dask_array: Any, file: CallFile) -> None:
    """Remember that an array is all of a file, for as long as its graph holds that."""
    _BY_NAME[dask_array.name] = file


def file_of(dask_array: Any) -> CallFile | None:
    """Return the file that an array is all of, if any."""
    return _BY_NAME.get(dask_array.name)
