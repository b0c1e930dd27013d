"""Group means, shares of expressing cells, and the fold changes that scanpy works out."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._utils._interrupts import uninterrupted
from .._utils._typing import Floats, Ints
from .._utils._warnings import warn
from ..inputs._design import Design
from ..inputs._features import Features
from ..inputs._matrix import Table, has_rows_of_floats
from ..models._effects import Effects
from ..models._slopes import slope_weights, weighted_means
from ._scale import is_normalised_only

_LARGEST_LOG = 17
"""The natural logarithm of more reads than a gene has."""
_SCANPY_PSEUDOCOUNT = 1e-9
PSEUDOCOUNT = 0.01
"""About one read in a group of a hundred cells."""


class Means(NamedTuple):
    """Each gene's mean in a group, and in its reference."""

    inside: Floats
    outside: Floats


class GroupMeans:
    """The sums of a cells × genes table by group, leaving out NaN.

    A fold change compares two *levels*: the mean of the log1p values taken back to the scale of
    counts if `in_log_space`, and otherwise the mean of the values taken back one by one.
    `log1p` is the record that scanpy's function of that name leaves in ``uns``.
    """

    def __init__(
        self,
        table: Table,
        codes: Ints,
        log1p: Mapping[str, Any] | None,
        in_log_space: bool,
        n_jobs: int | None,
    ) -> None:
        sums = _plain_sums(table, codes, n_jobs)
        self._sums, self._counts, self._spreads, self._n_non_zero, ranges = sums
        self._sizes = np.bincount(codes)
        base = None if log1p is None else log1p.get("base")
        self._log_base = 1.0 if base is None else np.log(base)

        lowest, highest, has_fraction = ranges[0].min(), ranges[1].max(), ranges[2].any()
        self._found = None
        if lowest < 0:
            self._found = "negative values, as z-scores have"
        elif not has_fraction:
            self._found = "only whole numbers, as counts have"
        elif highest * self._log_base > _LARGEST_LOG:
            self._found = "very large values"
        elif is_normalised_only(table, was_logged=log1p is not None):
            self._found = "counts that were normalised but not logged"

        self._unlogged_sums = None
        if not (in_log_space or self._found):
            self._unlogged_sums = _sums(self._unlogged(table), codes, n_jobs)[0]

    def warn_unless_logged(self) -> None:
        """Say why there are no fold changes, if there are none."""
        if self._found:
            warn(
                f"Fold changes need log1p values, but the matrix has {self._found}. They are NaN, "
                "and the table has the group means. If log1p values are elsewhere, set layer or "
                "use_raw=True."
            )

    def share_expressing(self, groups: list[int]) -> Floats:
        """Return the share of these groups' cells in which each gene is not 0."""
        return self._n_non_zero[groups].sum(axis=0) / self._sizes[groups].sum()

    def columns(self, group: int, others: list[int]) -> dict[str, Floats]:
        """Return the means of a group and of its reference, with their log2 fold changes."""

        def means_of(sums: Floats) -> Means:
            with np.errstate(invalid="ignore"):
                inside = sums[group] / self._counts[group]
                return Means(inside, sums[others].sum(axis=0) / self._counts[others].sum(axis=0))

        unlogged = None if self._unlogged_sums is None else means_of(self._unlogged_sums)
        return self._columns(means_of(self._sums), unlogged)

    def effects(self, group: int, others: list[int]) -> tuple[Effects, Floats]:
        """Return the differences of means as a fit would have them, and the means of all cells."""
        sums, counts = self._sums[others], self._counts[others]
        n_inside, n_outside = self._counts[group], counts.sum(axis=0)
        with np.errstate(all="ignore"):
            outside = sums.sum(axis=0) / n_outside
            between = np.nansum(counts * (sums / counts - outside) ** 2, axis=0)
            spread = self._spreads[[group, *others]].sum(axis=0) + between
            df = n_inside + n_outside - 2
            errors = np.sqrt(spread / df * (1 / n_inside + 1 / n_outside))
            differences = self._sums[group] / n_inside - outside
            means = (self._sums[group] + sums.sum(axis=0)) / (n_inside + n_outside)
        return Effects(differences, errors, df), means

    def adjusted_columns(self, table: Table, design: Design) -> dict[str, Floats]:
        """Return the same for the cells of a comparison, adjusted for its design."""
        unlogged = None
        if self._unlogged_sums is not None:
            unlogged = _adjusted_means(self._unlogged(table), design)
        return self._columns(_adjusted_means(table.blocks(), design), unlogged)

    def _columns(self, means: Means, unlogged: Means | None) -> dict[str, Floats]:
        if self._found:
            levels = np.full((2, means.inside.size), np.nan)
        elif unlogged is None:
            levels = np.expm1(np.maximum(means, 0) * self._log_base)
        else:
            levels = np.maximum(unlogged, 0)
        columns = {"logfoldchanges": _SCANPY_PSEUDOCOUNT, "logfoldchanges_pseudocount": PSEUDOCOUNT}
        changes = {name: np.log2(np.divide(*(levels + added))) for name, added in columns.items()}
        return changes | {"mean_group": means.inside, "mean_reference": means.outside}

    def _unlogged(self, table: Table) -> Iterator[Features]:
        """Yield the values on the scale of counts, a few genes at a time."""
        for block in table.blocks():
            for genes in map(block.rows, block.chunks()):
                yield genes.with_stored(np.expm1(genes.stored.astype(float) * self._log_base))


def _adjusted_means(blocks: Iterator[Features], design: Design) -> Means:
    """Return the means of a group and its reference, weighted to have the same make-up.

    The weights are those of the least-squares effect, which is thus the difference of the two.
    """
    with uninterrupted():
        from ._group_sums import group_sums  # This brings in numba.

    def means_of(features: Features) -> Floats:
        if features.has_gaps:
            return weighted_means(features, design)
        sums, totals, *_ = group_sums(features, design.target.codes, weights)
        return sums / totals

    with np.errstate(invalid="ignore", divide="ignore"):
        weights = slope_weights(design)
        outside, inside = np.hstack([means_of(features) for features in blocks])
    return Means(inside, outside)


def _plain_sums(table: Table, codes: Ints, n_jobs: int | None) -> tuple[Floats, ...]:
    with uninterrupted():
        from ._group_sums import group_sums_of_rows  # This brings in numba.

    if has_rows_of_floats(table.matrix) and table.matrix.has_canonical_format:
        return group_sums_of_rows(table.matrix, codes, n_jobs)
    return _sums(table.blocks(), codes, n_jobs)


def _sums(blocks: Iterator[Features], codes: Ints, n_jobs: int | None) -> tuple[Floats, ...]:
    with uninterrupted():
        from ._group_sums import group_sums  # This brings in numba.

    sums = [group_sums(features, codes, np.ones(codes.size), n_jobs) for features in blocks]
    return sums[0] if len(sums) == 1 else tuple(map(np.hstack, zip(*sums, strict=True)))
