"""Group means, shares of expressing cells, and the fold changes that scanpy works out."""

import numpy as np

from .._utils._typing import Floats, Ints
from .._utils._warnings import warn
from ..inputs._design import Design
from ..inputs._features import Features
from ..inputs._matrix import Table
from ..statistics._effects import slope_weights, weighted_means

_LARGEST_LOG = 17
"""The natural logarithm of more reads than a gene has."""
_SCANPY_PSEUDOCOUNT = 1e-9
PSEUDOCOUNT = 0.01
"""About one read in a group of a hundred cells."""


class GroupMeans:
    """The sums of a cells × genes table by group, leaving out NaN."""

    def __init__(self, table: Table, codes: Ints, log_base: float | None) -> None:
        self._sums, self._counts, self._n_non_zero, ranges = _sums(table, codes)
        self._sizes = np.bincount(codes)
        self._log_base = 1.0 if log_base is None else np.log(log_base)

        lowest, highest, has_fraction = ranges[0].min(), ranges[1].max(), ranges[2].any()
        self._found = None
        if lowest < 0:
            self._found = "negative values, as z-scores have"
        elif not has_fraction:
            self._found = "only whole numbers, as counts have"
        elif highest * self._log_base > _LARGEST_LOG:
            self._found = "very large values"

    def warn_unless_logged(self) -> None:
        """Say why there are no fold changes, if there are none."""
        if self._found:
            warn(
                f"Fold changes need log1p values, but the matrix has {self._found}. They are NaN, "
                "and the table has the group means. If log1p values are elsewhere, set layer or "
                "use_raw=True."
            )

    def mean(self, groups: list[int]) -> Floats:
        """Return each gene's mean over the cells of these groups."""
        with np.errstate(invalid="ignore"):
            return self._sums[groups].sum(axis=0) / self._counts[groups].sum(axis=0)

    def share_expressing(self, groups: list[int]) -> Floats:
        """Return the share of these groups' cells in which each gene is not 0."""
        return self._n_non_zero[groups].sum(axis=0) / self._sizes[groups].sum()

    def columns(self, inside: Floats, outside: Floats) -> dict[str, Floats]:
        """Return the means of a group and of its reference, with their log2 fold changes."""
        columns = {"logfoldchanges": _SCANPY_PSEUDOCOUNT, "logfoldchanges_pseudocount": PSEUDOCOUNT}
        levels = np.full((2, inside.size), np.nan)
        if not self._found:
            levels = np.expm1(np.maximum([inside, outside], 0) * self._log_base)
        changes = {name: np.log2(np.divide(*(levels + added))) for name, added in columns.items()}
        return changes | {"mean_group": inside, "mean_reference": outside}


def adjusted_means(table: Table, design: Design) -> tuple[Floats, Floats]:
    """Return the means of a group and its reference, weighted to have the same make-up.

    The weights are those of the least-squares effect, which is thus the difference of the two.
    """
    from ..statistics._group_sums import group_sums  # This brings in numba.

    def means_of(features: Features) -> Floats:
        if features.has_gaps:
            return weighted_means(features, design)
        sums, weights, _, _ = group_sums(features, design.target.codes, slope_weights(design))
        return (sums / weights).T

    with np.errstate(invalid="ignore", divide="ignore"):
        outside, inside = np.hstack([means_of(features) for features in table.blocks()])
    return inside, outside


def _sums(table: Table, codes: Ints) -> tuple[Floats, ...]:
    from ..statistics._group_sums import group_sums  # This brings in numba.

    blocks = [group_sums(features, codes, np.ones(codes.size)) for features in table.blocks()]
    return tuple(np.concatenate(parts).T for parts in zip(*blocks, strict=True))
