"""The table of each comparison. What the comparisons can share is read once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base import BaseTest
from .._utils._interrupts import uninterrupted
from .._utils._typing import Ints
from ..inputs._blocks import is_out_of_core
from ..inputs._matrix import SharedTable, Table, has_rows_of_floats
from ._comparisons import Comparison
from ._fold_changes import GroupMeans


class Cells:
    """The cells that have a group, with the group's code and the columns of the design."""

    def __init__(
        self,
        table: Table,
        codes: Ints,
        design: dict[str, pd.DataFrame],
        estimator: BaseTest,
        comparisons: dict[str, Comparison],
    ) -> None:
        self.codes, self.design, self._n_jobs = codes, design, getattr(estimator, "n_jobs", None)
        self.is_for_ranks = is_wilcoxon(estimator) and not design
        self.is_in_memory = not is_out_of_core(table.matrix)
        self.table = SharedTable(
            table.matrix, table.columns, table.index, table.obs, is_for_ranks=self.is_for_ranks
        )
        first = next(iter(comparisons.values()))
        self._takes_all = first.cells(codes).size == codes.size
        self._control = None
        if has_rows_of_floats(table.matrix):
            with uninterrupted():
                from ._by_gene import by_gene  # These bring in numba.
                from ._control import Control

            if self._takes_all:
                self.table.share(by_gene(self.table.matrix, np.arange(codes.size), self._n_jobs))
            else:
                control = np.flatnonzero(np.isin(codes, first.others))
                self._control = Control(self.table.matrix, control, self._n_jobs)
        if self.is_in_memory and self._takes_all:
            self.table.features().groups = codes

    def group_means(self, log1p: Mapping[str, Any] | None, in_log_space: bool) -> GroupMeans:
        """Return the means. That must come first, as ranks may take the place of the values."""
        means = GroupMeans(self.table, self.codes, log1p, in_log_space, self._n_jobs)
        if not self._takes_all:
            self.table.release()
        return means

    def table_of(self, comparison: Comparison, n_jobs: int | None) -> SharedTable:
        """Return the table of the cells that take part."""
        if self._takes_all:
            return self.table
        cells, columns = comparison.cells(self.codes), self.table.columns
        if self._control is None:
            part = self.table.take(cells)
            return SharedTable(part.matrix, columns, part.index, is_for_ranks=self.is_for_ranks)
        features = self._control.joined_by(np.flatnonzero(self.codes == comparison.group), n_jobs)
        names = self.table.sample_names[cells]
        table = SharedTable(features.values.T, columns, names, is_for_ranks=self.is_for_ranks)
        table.share(features)
        return table


def is_wilcoxon(estimator: BaseTest) -> bool:
    """Return whether an estimator tests the rank sum."""
    return getattr(estimator, "statistic", None) == "wilcoxon"
