"""The plan: a checked design, a statistic and a scheme, which together open a table."""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils._typing import Array, Ints
from .._utils._warnings import warn
from ..inputs._blocks import block_size, is_dask, is_out_of_core, read_features
from ..inputs._design import Design
from ..inputs._matrix import Table
from ..inputs._model import NOTHING_TO_TEST
from ..sampling._schemes import SCHEMES
from ..statistics._alternatives import n_tails
from ..statistics._base import BaseStatistic
from ._backend import Backend, Observed
from ._distributed import Distributed, active_client
from ._gaps import InMemory, Part, split_by_gaps
from ._streamed import Streamed
from ._tiles import Options, Tiles

_BOOTSTRAP_GROUP = 5
"""The fewest samples in a group that the bootstrap takes without a warning."""


@dataclass(frozen=True, kw_only=True)
class Plan(Options):
    """All that a test of any block of features needs, apart from the block."""

    statistic: BaseStatistic
    design: Design
    resampling: str
    nan_policy: str
    seed: int

    def check(self) -> None:
        """Raise if the parts do not go together."""
        self.statistic._check(self.design, self.resampling, self.alternative)
        by_unit = self.design.by_unit()
        if not self.statistic._can_test(by_unit):
            raise ValueError(NOTHING_TO_TEST)
        if not SCHEMES[self.resampling].suits(by_unit):
            raise ValueError(
                "The bootstrap gives p-values that are too small with pairs, or strata of under "
                "4 samples. Use resampling='permutation'."
            )
        target = by_unit.target
        if target.kind == "binary":
            is_small = target.sizes.min() < _BOOTSTRAP_GROUP
        else:
            is_small = target.codes.size < 2 * _BOOTSTRAP_GROUP
        if is_small and self.resampling == "bootstrap":
            warn(
                "With so few samples the bootstrap can give p-values that are too small. "
                "resampling='permutation' is valid at any size."
            )

    def _can_test(self, design: Design) -> bool:
        design = design.by_unit()
        return self.statistic._can_test(design) and SCHEMES[self.resampling].suits(design)

    def fingerprint(self, observed: Observed) -> str:
        """Return a digest of what fixes every resample's outcome, apart from the seed."""
        design = self.design
        # The statistics stand for the matrix. Rounding hides the order of summation.
        rounded = (np.round(observed.statistic, 6) + 0.0).astype(np.float32)
        options = self.statistic._name, self.resampling, self.alternative, self.independent
        labels = design.target.codes, design.strata, design.units, design.covariates
        digest = hashlib.sha256()
        for item in (rounded, *options, *labels):
            digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
        return digest.hexdigest()

    def n_mirrors(self) -> int:
        """Return how many assignments tie with the observed one by the design's symmetry."""
        if self.alternative == "equal-tailed":
            return n_tails(self.alternative)
        design = self.statistic._resampled(self.design)
        needs = self.statistic._needs
        is_symmetric = needs == "groups" or (design.target.kind == "binary" and needs != "anything")
        if not is_symmetric or self.alternative != "two-sided" or design.covariates is not None:
            return 1
        sizes = np.zeros((design.target.levels.size, design.n_strata), dtype=np.int64)
        np.add.at(sizes, (design.target.codes, design.strata), 1)
        return math.prod(map(math.factorial, np.unique(sizes, axis=0, return_counts=True)[1]))

    def open(self, table: Table) -> Backend:
        """Return the back end of a table: in memory, streamed, or on a Dask cluster."""
        if not is_out_of_core(table.matrix):
            return self.load(table)
        matrix, names = table.matrix, table.feature_names
        if is_dask(matrix) and (client := active_client()):
            return Distributed(client, matrix, names, replace(self, n_jobs=1)._load_block)

        def read(features: Ints) -> Backend:
            return self._load_block(read_features(matrix, features), names[features], features)

        return Streamed(read, names.size, block_size(matrix))

    def load(self, table: Table, numbers: Ints | None = None) -> InMemory:
        """Return the back end of a table in memory. `numbers` places a block in the whole."""
        table.check_in_memory(self.statistic._bytes_per_value)
        n_features = table.matrix.shape[1]
        numbers = np.arange(n_features) if numbers is None else numbers
        features = self.statistic._read(table, self.n_jobs)
        incomplete = numbers[:0]
        if not self.statistic._keeps_missing:
            incomplete = features.incomplete(table.feature_names, self.nan_policy)

        members, tiles = [], []
        for part in split_by_gaps(features, self.design, incomplete, n_features):
            if part.design is self.design or self._can_test(part.design):
                members.append(part.members)
                tiles.append(self._tiles(part, numbers[part.members]))
        return InMemory(n_features, members, tiles)

    def _load_block(self, matrix: Any, names: Array, numbers: Ints) -> Backend:
        return self.load(Table(matrix, names), numbers)

    def _tiles(self, part: Part, numbers: Ints) -> Tiles:
        statistic = self.statistic
        scheme = SCHEMES[self.resampling](statistic._resampled(part.design), self.seed)
        scorer = statistic._bind(part.features, part.design, scheme, self.n_jobs)
        tiles = Tiles(scorer, scheme, numbers, self)
        if statistic._effect_name(self.design):
            tiles.observed.effect[:] = statistic._effects(part.features, part.design)
        return tiles

    def describe(self) -> tuple[str, Design, str]:
        """Return the statistic's name, the design, and the name of the effect."""
        return self.statistic._name, self.design, self.statistic._effect_name(self.design)
