"""How the samples of many targets overlap."""

from typing import NamedTuple

from scipy import sparse

from .._utils._typing import Ints


class Overlap(NamedTuple):
    """What lets one pass over X serve many targets. No result depends on it."""

    reference: Ints | None = None
    """The sorted samples that every target is compared with, where each has a group of its own."""
    groups: sparse.csr_array | None = None
    """Samples × targets indicators, where each target is a group against all other samples."""
