"""Join checked input, a statistic and a scheme into a counter."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._typing import Array, Ints
from ._warnings import warn
from .inputs._blocks import block_size, is_dask, is_out_of_core, read_features
from .inputs._design import Design
from .inputs._features import Features
from .inputs._matrix import Table
from .inputs._model import NOTHING_TO_TEST
from .sampling._counter import Counter, InMemoryParts
from .sampling._distributed import DistributedCounter, active_client
from .sampling._schemes import SCHEMES
from .sampling._streamed import StreamedCounter
from .sampling._tiles import TileCounter
from .statistics._base import BaseStatistic


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that a test of any block of features needs, apart from the block."""

    statistic: BaseStatistic
    design: Design
    resampling: str
    alternative: str
    independent: bool
    nan_policy: str
    seed: int
    n_jobs: int | None

    def check(self) -> None:
        """Raise if the parts do not go together."""
        self.statistic._check(self.design, self.resampling, self.alternative)
        if not self.statistic._can_test(self.design.by_unit()):
            raise ValueError(NOTHING_TO_TEST)
        if not self._can_test(self.design):
            raise ValueError(
                "The bootstrap gives p-values that are too small with pairs, or strata of under "
                "4 samples. Use resampling='permutation'."
            )
        target = self.design.by_unit().target
        is_small = target.sizes.min() < 5 if target.kind == "binary" else target.codes.size < 10
        if is_small and self.resampling == "bootstrap":
            warn(
                "With so few samples the bootstrap can give p-values that are too small. "
                "resampling='permutation' is valid at any size."
            )

    def _can_test(self, design: Design) -> bool:
        design = design.by_unit()
        return self.statistic._can_test(design) and SCHEMES[self.resampling].suits(design)

    @property
    def settings(self) -> tuple[Any, ...]:
        """What, with the data, fixes every resample's outcome."""
        design = self.design
        options = self.statistic._name, self.resampling, self.alternative, self.independent
        return *options, design.target.codes, design.strata, design.units, design.covariates

    def n_mirrors(self) -> int:
        """Return how many assignments tie with the observed one by the design's symmetry."""
        design = self.design.by_unit()
        needs = self.statistic._needs
        is_symmetric = needs == "groups" or (design.target.kind == "binary" and needs != "anything")
        if not is_symmetric or self.alternative != "two-sided" or design.covariates is not None:
            return 1
        sizes = np.zeros((design.target.levels.size, design.n_strata), dtype=np.int64)
        np.add.at(sizes, (design.target.codes, design.strata), 1)
        return math.prod(map(math.factorial, np.unique(sizes, axis=0, return_counts=True)[1]))

    def open(self, table: Table) -> Counter:
        """Return the counter of a whole table: in memory, streamed, or on a Dask cluster."""
        matrix = table.matrix
        if not is_out_of_core(matrix):
            table.check_in_memory(self.statistic._bytes_per_value)
            return self._counter(table, np.arange(matrix.shape[1]))
        names = table.feature_names
        if is_dask(matrix) and (client := active_client()):
            return DistributedCounter(client, matrix, names, replace(self, n_jobs=1).counter)

        def load(features: Ints) -> Counter:
            return self.counter(read_features(matrix, features), names[features], features)

        return StreamedCounter(load, names.size, block_size(matrix))

    def counter(self, matrix: Any, names: Array, numbers: Ints) -> Counter:
        """Return the counter of a block, whose features have these `numbers` in the whole."""
        return self._counter(Table(matrix, names), numbers)

    def _counter(self, table: Table, numbers: Ints) -> Counter:
        features = self.statistic._read(table, self.n_jobs)
        if self.statistic._keeps_missing:
            return self._tiles(features, self.design, numbers)
        incomplete = features.incomplete(table.feature_names, self.nan_policy)
        if not incomplete.size:
            return self._tiles(features, self.design, numbers)

        # A feature with gaps is tested as if its missing samples had never been taken.
        members, parts = [], []
        for rows, present in _patterns(features, incomplete):
            design = self.design.take(present)
            if present.size and self._can_test(design):
                members.append(rows)
                parts.append(self._tiles(features.take(rows, present), design, numbers[rows]))
        return InMemoryParts(features.n_features, members, parts)

    def joint_counter(self, table: Table) -> tuple[Ints, TileCounter]:
        """Return the features that can be resampled together, and their counter."""
        table.check_in_memory()
        counter = self.open(table)
        if isinstance(counter, TileCounter):
            return np.arange(table.matrix.shape[1]), counter
        assert isinstance(counter, InMemoryParts)
        parts = [
            pair
            for pair in zip(counter.members, counter.parts, strict=True)
            if pair[1].observed.tested.any()
        ]
        if len(parts) != 1 or not isinstance(parts[0][1], TileCounter):
            raise ValueError(
                "A joint distribution needs testable features that all have the same samples, "
                "but here they lack different ones. Impute, drop the features with gaps, or use "
                "an allocator with correction='holm'."
            )
        return parts[0][0], parts[0][1]

    def _tiles(self, features: Any, design: Design, numbers: Ints) -> TileCounter:
        scheme = SCHEMES[self.resampling](design.by_unit(), self.seed)
        scorer = self.statistic._bind(features, design, scheme, self.n_jobs)
        streams = numbers + 1 if self.independent else None
        return TileCounter(scorer, scheme, self.alternative, streams, self.n_jobs)


def _patterns(features: Features, incomplete: Ints) -> list[tuple[Ints, Ints]]:
    """Group the features by the samples that they have."""
    groups: dict[bytes, list[int]] = {}
    for row in incomplete.tolist():
        gaps = np.flatnonzero(np.isnan(features.dense(slice(row, row + 1))[0]))
        groups.setdefault(gaps.tobytes(), []).append(row)
    complete = np.setdiff1d(np.arange(features.n_features), incomplete)
    samples = np.arange(features.n_samples)
    patterns = [(complete, samples)] if complete.size else []
    for key, rows in groups.items():
        patterns.append((np.array(rows), np.delete(samples, np.frombuffer(key, dtype=np.intp))))
    return patterns
