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


# Dask gives an array a new name with every change, and a new graph when it persists one.
_FILES: "weakref.WeakValueDictionary[str, CallFile]" = weakref.WeakValueDictionary()
_GRAPHS: "weakref.WeakValueDictionary[str, Any]" = weakref.WeakValueDictionary()


def note_file(dask_array: Any, file: CallFile) -> None:
    """Remember that an array is all of a file, for as long as its graph holds that."""
    _FILES[dask_array.name], _GRAPHS[dask_array.name] = file, dask_array.dask


def file_of(dask_array: Any) -> CallFile | None:
    """Return the file that an array is all of, if any."""
    is_as_it_was = _GRAPHS.get(dask_array.name) is dask_array.dask
    return _FILES.get(dask_array.name) if is_as_it_was else None
