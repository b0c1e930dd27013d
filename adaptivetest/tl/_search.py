"""Test each group against its reference, and write its rows of the table."""

import functools
import math
import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._base import BaseTest
from .._utils._checks import listing
from .._utils._interrupts import uninterrupted
from .._utils._threads import run_tasks
from .._utils._typing import Floats, Ints
from .._utils._warnings import Note, collected, warn
from ..inputs._design import Design, read_design
from ..inputs._matrix import Table
from ..inputs._target import Target
from ..result import MultipleTestResult
from ..result._build import effect_fields
from ..result._methods import rename_groups
from ..result._storage import rest_of
from ..sampling._covariate_strata import with_covariate_strata
from ._cells import Cells, is_wilcoxon
from ._comparisons import Comparison
from ._fold_changes import GroupMeans
from ._layout import FlatTable, group_rows

_BRIEF_SECONDS = 0.8
"""Groups that take less are too brief to share out, so each thread takes whole ones. Ctrl-C has to
wait for those, and no number depends on it."""


class _Outcome(NamedTuple):
    """What is kept of a group beside its rows."""

    result: dict[str, Any]
    notes: list[Note]


@dataclass(frozen=True)
class Search:
    """What the comparisons of one call share."""

    estimator: BaseTest
    cells: Cells
    means: GroupMeans
    tie_correct: bool
    groupby: str

    def run(self, comparisons: dict[str, Comparison]) -> tuple[FlatTable, list[dict[str, Any]]]:
        """Return the table, and the rest of each group's result."""
        self.estimator._check_options()
        flat = FlatTable(list(comparisons), self.cells.table.matrix.shape[1])
        outcomes: dict[str, _Outcome] = {}
        pending, seconds = iter(enumerate(comparisons)), math.inf

        def work(estimator: BaseTest, group: tuple[int, str]) -> None:
            place, name = group
            outcomes[name] = self._outcome(estimator, name, comparisons[name], flat, place)

        # The first group always goes alone, since it makes what the others share.
        while not self._suits_threads(seconds) and (group := next(pending, None)):
            start = time.perf_counter()
            work(self.estimator, group)
            seconds = time.perf_counter() - start
        if len(outcomes) < len(comparisons):
            alone = clone(self.estimator).set_params(n_jobs=1)
            run_tasks(functools.partial(work, alone), pending, self.estimator.n_jobs)

        _warn_of_groups({name: outcomes[name].notes for name in comparisons})
        return flat, [outcomes[name].result for name in comparisons]

    @property
    def _is_plain(self) -> bool:
        """Whether ``fit`` would have nothing to read or refuse: it is ours, and of ranks alone."""
        is_ours = type(self.estimator).fit is BaseTest.fit
        return is_ours and self.cells.is_for_ranks and self.estimator.term is None

    def _suits_threads(self, seconds: float) -> bool:
        is_safe = self._is_plain and self.cells.is_in_memory and not self.estimator.verbose
        return is_safe and seconds < _BRIEF_SECONDS

    def _outcome(
        self, estimator: BaseTest, name: str, comparison: Comparison, flat: FlatTable, place: int
    ) -> _Outcome:
        n_jobs = getattr(estimator, "n_jobs", None)
        with collected() as notes:
            try:
                table = self.cells.table_of(comparison, n_jobs)
                result, means = self._compare(estimator, table, comparison)
            except ValueError as error:
                error.add_note(f"This happened for group {name!r}.")
                raise
        rows = group_rows(result, means, estimator)
        if not self.tie_correct and is_wilcoxon(estimator):
            rows["scores"] = rows["scores"] * _tie_factors(table, n_jobs)
        flat.put(place, rows)
        rename_groups(result, self.groupby, [comparison.against, name])
        return _Outcome(rest_of(result), notes)

    def _compare(
        self, estimator: BaseTest, table: Table, comparison: Comparison
    ) -> tuple[MultipleTestResult, dict[str, Floats]]:
        """Return the result, and the columns of the means."""
        cells, groups = comparison.cells(self.cells.codes), (comparison.group, comparison.others)
        labels = (self.cells.codes[cells] == comparison.group).astype(np.int64)
        frames = self.cells.design.items()
        design = {role: frame.iloc[cells].set_axis(table.index) for role, frame in frames}
        if self._is_plain:
            result = estimator._attributes(table, _two_groups(labels), estimator._seed())["result_"]
        else:
            result = clone(estimator).fit(table, labels, **design).result_

        if design:
            table, adjusted = read_design(table, labels, **design)
            adjusted = with_covariate_strata(adjusted) if estimator.match_covariates else adjusted
            return result, self.means.adjusted_columns(table, adjusted)
        if self.cells.is_for_ranks:
            effects, mean = self.means.effects(*groups)
            result = replace(result, **effect_fields(result.tested, effects, mean, result.extra))
        return result, self.means.columns(*groups)


def _two_groups(labels: Ints) -> Design:
    return Design(Target(labels, np.arange(2), "binary", is_ordered=True), np.zeros_like(labels))


def _tie_factors(table: Table, n_jobs: int | None) -> Floats:
    with uninterrupted():
        from ..counting._values import tie_factors  # This brings in numba.

    factors = [tie_factors(block, n_jobs) for block in table.blocks()]
    return np.nan_to_num(np.concatenate(factors), nan=1)


def _warn_of_groups(notes: dict[str, list[Note]]) -> None:
    """Give each warning once, with the groups that it is about."""
    concerned: dict[Note, list[str]] = {}
    for name, own in notes.items():
        for note in dict.fromkeys(own):
            concerned.setdefault(note, []).append(name)
    for (message, category), names in concerned.items():
        warn(f"Group {listing(names)}: {message}", category)
