"""What a fit was of, so that a warm start can tell whether it is the same."""

import hashlib
import uuid
import weakref
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils._threads import slices

_VALUES_AT_ONCE = 2**17


class Identity(NamedTuple):
    """Two digests of what fixes every resample's outcome, apart from the seed."""

    fingerprint: str
    """Of the design, the options and the rounded statistics. Every release has stored it."""
    checksum: str
    """Of every value. Empty for a sampler, and in fits that were stored without one."""


def digest(*items: Any) -> str:
    """Return the SHA-256 of arrays and plain values."""
    hashed = hashlib.sha256()
    for item in items:
        if sparse.issparse(item):  # It has the digest of the dense array.
            rows = item.tocsr()
            for chunk in slices(item.shape[0], _VALUES_AT_ONCE // item.shape[1]):
                hashed.update(rows[chunk].toarray())
        else:
            hashed.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
    return hashed.hexdigest()


class _HoldingName(str):
    """A name that keeps its sampler alive, so that no other object can get that address."""

    sampler: Any

    def __deepcopy__(self, memo: dict[int, Any]) -> "_HoldingName":
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


# Both are by address. An entry goes before its address can be used again.
_WATCHED: dict[int, str] = {}
_HELD: "weakref.WeakValueDictionary[int, _HoldingName]" = weakref.WeakValueDictionary()


def name_of(sampler: Any) -> str:
    """Name this very object. Another with the same seed would repeat its resamples."""
    address, name = id(sampler), uuid.uuid4().hex
    if address in _WATCHED:
        return _WATCHED[address]
    try:
        weakref.finalize(sampler, _WATCHED.pop, address, None)
    except TypeError:  # It takes no weak references.
        holding = _HoldingName(name)
        holding.sampler = sampler
        return _HELD.setdefault(address, holding)
    return _WATCHED.setdefault(address, name)
