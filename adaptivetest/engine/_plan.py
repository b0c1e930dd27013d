"""The plan: a checked design, a statistic and a scheme, which together open a table."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from .._utils._typing import Array, Floats, Ints
from .._utils._warnings import warn
from ..counting._alternatives import n_tails
from ..counting._scorer import Data
from ..inputs._blocks import block_size, call_file, is_dask, is_out_of_core, read_features
from ..inputs._call_files import CallFile
from ..inputs._checksums import checksums
from ..inputs._chromosomes import MITOCHONDRIAL, X_LINKED, Y_LINKED
from ..inputs._codes import recode
from ..inputs._design import Design
from ..inputs._genotypes import from_octets, pack
from ..inputs._matrix import Table
from ..inputs._sexes import Sexes
from ..models._effects import effects_on_threads
from ..models._linear import NOTHING_TO_TEST, n_strata_without_weight
from ..models._weighted_sums import feature_means
from ..sampling._cycles import Shuffle
from ..sampling._schemes import SCHEMES
from ..statistics._base import BaseStatistic
from ..tails.subset_sums._ahead import expect_inversion
from ._backend import Backend, Observed
from ._distributed import Distributed, active_client
from ._gaps import GappyTiles, InMemory, Part, split_by_gaps
from ._identity import Identity, digest
from ._streamed import Streamed
from ._tiles import Options, Tiles

_MOST_APART = 100
"""In a table of so few features, each pattern of gaps has the resamples of a table of its own."""
_BOOTSTRAP_GROUP = 5
"""The fewest samples in a group that the bootstrap takes without a warning."""
_BLOCKS_OF_PLANES, _MOST_READERS = 2, 2
"""Without a byte for each call, a block can be so much larger, and so many be read at once."""
_BYTES_PER_VALUE, _BYTES_PER_CALL = 16, 0.4
"""The memory that a scorer needs for each entry of a dense matrix, of numbers or of genotypes."""


@dataclass(frozen=True, kw_only=True)
class Plan(Options):
    """All that a test of any block of features needs, apart from the block."""

    statistic: BaseStatistic
    design: Design
    n_features: int
    resampling: str
    nan_policy: str
    seed: int
    with_effects: bool
    sexes: Sexes | None = None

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

    def identity(self, observed: Observed) -> Identity:
        """Return what a warm start must find again."""
        design, target = self.design, self.design.target
        # Rounding hides the order of summation.
        rounded = (np.round(observed.statistic, 6) + 0.0).astype(np.float32)
        options = self.statistic._name, self.resampling, self.alternative, self.independent
        given = design.covariates if design.given_covariates is None else design.given_covariates
        labels = target.codes, design.strata, design.units, given
        if target.kind == "survival":
            values = target.levels
        elif target.is_coded:
            values = np.asarray(target.rows)
        else:
            values = target.codes if target.kind == "binary" else target.numbers
        checksum = digest(observed.checksum, values, *(self.sexes or ()))
        return Identity(digest(rounded, *options, *labels), checksum)

    def n_mirrors(self) -> int:
        """Return how many assignments the design makes as extreme as the observed one."""
        if self.design.flips_signs and self.design.covariates is not None:
            n_sides = 1 if self.alternative in ("less", "greater") else 2
            return n_sides * 2 ** n_strata_without_weight(self.design)
        if self.alternative == "equal-tailed":
            return n_tails(self.alternative)
        design = self.statistic._resampled(self.design)
        has_groups = self.statistic._needs == "groups" or design.target.kind == "binary"
        has_groups |= design.n_coefficients > 1 and design.target.has_groups
        has_groups &= not design.target.is_coded
        is_symmetric = has_groups and self.statistic._is_symmetric
        if not is_symmetric or self.alternative != "two-sided" or design.covariates is not None:
            return 1
        sizes = np.zeros((design.target.levels.size, design.n_strata), dtype=np.int64)
        np.add.at(sizes, (design.target.codes, design.strata), 1)
        return math.prod(map(math.factorial, np.unique(sizes, axis=0, return_counts=True)[1]))

    def open(self, table: Table) -> Backend:
        """Return the back end of a table: in memory, streamed, or on a Dask cluster."""
        if self._has_tails_of_sums:  # The tails say so too, but only after seconds of compiling.
            expect_inversion()
        if not (is_out_of_core(table.matrix) or self._streams_calls(table.matrix)):
            return self.load(table)
        matrix, names = table.matrix, table.feature_names
        if is_dask(matrix) and (client := active_client()):
            return Distributed(client, matrix, names, replace(self, n_jobs=1)._load_block)

        if self.statistic._is_of_genotypes and (file := call_file(matrix)) is not None:
            return self._stream_file(file, matrix)

        def read(features: Ints) -> Backend:
            return self._load_block(read_features(matrix, features), names[features], features)

        return Streamed(read, names.size, block_size(matrix))

    @property
    def _has_tails_of_sums(self) -> bool:
        is_plain = self.design.target.kind == "binary" and self.design.covariates is None
        is_permuted = self.resampling == "permutation"
        return self.tails and self.statistic._is_one_sum and is_plain and is_permuted

    def _stream_file(self, file: CallFile, matrix: Any) -> Backend:
        """Go from a file's bytes straight to bit planes."""

        def read(variants: Ints) -> Backend:
            planes = from_octets(file.octets(variants), matrix.shape[0])
            return self._bound(planes, variants[:0], variants, is_for_ranks=False)

        n_readers = min(effective_n_jobs(self.n_jobs), _MOST_READERS)
        return Streamed(read, self.n_features, _BLOCKS_OF_PLANES * block_size(matrix), n_readers)

    def _streams_calls(self, matrix: Any) -> bool:
        """Return whether to take genotypes in memory a block at a time, as numbers.

        Whole, they would take 16 times their size or more. With tails, few are needed twice.
        """
        is_calls = isinstance(matrix, np.ndarray) and matrix.dtype == np.int8
        is_large = is_calls and matrix.shape[1] > block_size(matrix)
        return is_large and self.tails and not self.statistic._is_of_genotypes

    def load(self, table: Table, numbers: Ints | None = None) -> InMemory:
        """Return the back end of a table in memory. `numbers` places a block in the whole."""
        features, incomplete = self._read(table)
        numbers = np.arange(table.matrix.shape[1]) if numbers is None else numbers
        return self._bound(features, incomplete, numbers, table.is_for_ranks)

    def _bound(
        self, features: Any, incomplete: Ints, numbers: Ints, is_for_ranks: bool
    ) -> InMemory:
        # Ranks may take the values' place, and such a fit is never resumed.
        of_values = np.uint64(0) if is_for_ranks else checksums(features)
        backend = self._in_parts(features, incomplete, numbers)
        backend.observed.checksum[:] += of_values
        return backend

    def _in_parts(self, features: Any, incomplete: Ints, numbers: Ints) -> InMemory:
        n_features = numbers.size
        if self.sexes is not None:
            return self._by_chromosome(self.sexes, features, numbers)
        if not (incomplete.size and self._shares_gaps and self.n_features > _MOST_APART):
            return self._apart(features, incomplete, numbers)

        members, tiles = [incomplete], [self._gappy_tiles(features, incomplete, numbers)]
        if (complete := np.setdiff1d(np.arange(n_features), incomplete)).size:
            members.append(complete)
            tiles.append(self._tiles(Part(complete, features.rows(complete), self.design), numbers))
        return InMemory(n_features, members, tiles)

    def load_jointly(self, table: Table) -> tuple[Ints, Tiles]:
        """Return the features that can be resampled together, and their tiles."""
        features, incomplete = self._read(table)
        numbers = np.arange(self.n_features)
        if self.sexes is not None:
            part = Part(numbers, _sex_linked(features, self.sexes, numbers), self.design)
            permuted = self._within_sex(self.sexes, self.sexes.kinds)
            return numbers, self._tiles(part, numbers, permuted)
        if incomplete.size and self._shares_gaps:
            tiles = self._gappy_tiles(features, numbers, numbers)
            patterns = np.isnan(features.dense(np.flatnonzero(tiles.observed.tested)))
            if np.any(patterns != patterns[:1]):
                return numbers, tiles
        return self._apart(features, incomplete, numbers).joint()

    @property
    def _shares_gaps(self) -> bool:
        return self.statistic._gaps == "shared" and self.resampling == "permutation"

    def _read(self, table: Table) -> tuple[Any, Ints]:
        """Return the features, and those with gaps that the statistic does not take as they are."""
        if self.statistic._is_of_genotypes:
            table.check_in_memory(_BYTES_PER_CALL)
            return pack(table.matrix, table.feature_names, self.n_jobs), np.arange(0)
        table.check_in_memory(_BYTES_PER_VALUE)
        features = table.features()
        incomplete = features.incomplete(table.feature_names, self.nan_policy)
        return features, incomplete[:0] if self.statistic._gaps == "kept" else incomplete

    def _load_block(self, matrix: Any, names: Array, numbers: Ints) -> Backend:
        return self.load(Table(matrix, names), numbers)

    def _apart(
        self, features: Any, incomplete: Ints, numbers: Ints, is_anonymous: bool = False
    ) -> InMemory:
        """Return a back end with tiles for each pattern of gaps."""
        parts = split_by_gaps(features, self.design, incomplete, numbers.size, is_anonymous)
        members, tiles = [], []
        for part in parts:
            if part.design is self.design or self._can_test(part.design):
                members.append(part.members)
                tiles.append(self._tiles(part, numbers))
        return InMemory(numbers.size, members, tiles)

    def _by_chromosome(self, sexes: Sexes, planes: Any, numbers: Ints) -> InMemory:
        planes, kinds = _sex_linked(planes, sexes, numbers), sexes.kinds[numbers]
        members, tiles = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)], []
        for own in members:
            part = Part(own, planes.rows(own), self.design)
            tiles.append(self._tiles(part, numbers, self._within_sex(sexes, kinds[own])))
        return InMemory(numbers.size, members, tiles)

    def _within_sex(self, sexes: Sexes, kinds: Ints) -> Design:
        """Return the design to permute, in which those left out trade no label with the rest."""
        design = self.design
        if design.units is not None or not np.isin(kinds, (X_LINKED, Y_LINKED)).any():
            return design
        return replace(design, strata=recode(2 * design.strata + sexes.is_male))

    def _some_apart(self, features: Any, numbers: Ints, wanted: Ints) -> Backend:
        everyone = np.arange(wanted.size)
        return self._apart(features.rows(wanted), everyone, numbers[wanted], is_anonymous=True)

    def _tiles(self, part: Part, numbers: Ints, permuted: Design | None = None) -> Tiles:
        permuted = self.statistic._resampled(permuted or part.design)
        scheme = SCHEMES[self.resampling](permuted, self.seed)
        scorer = self.statistic._bind(Data(part.features, part.design, scheme, self.n_jobs))
        tiles = Tiles(scorer, scheme, numbers[part.members], self)
        if self._has_effects:
            effects = self.statistic._effects(part.features, part.design)
            tiles.observed.effects.put(slice(None), effects)
        if self.with_effects:
            tiles.observed.mean[:] = self._means(part.features)
        return tiles

    def _gappy_tiles(self, features: Any, members: Ints, numbers: Ints) -> Tiles:
        if members.size < numbers.size:
            features, numbers = features.rows(members), numbers[members]
        scheme = Shuffle(self.design.by_unit(), self.seed)
        scorer = self.statistic._bind_with_gaps(Data(features, self.design, scheme, self.n_jobs))
        apart = functools.partial(self._some_apart, features, numbers)
        tiles = GappyTiles(scorer, scheme, numbers, self, apart)
        if self._has_effects:
            effects_of = functools.partial(self.statistic._effects, design=self.design)
            effects = effects_on_threads(effects_of, features, self.n_jobs)
            tiles.observed.effects.put(slice(None), effects)
        if self.with_effects:
            tiles.observed.mean[:] = self._means(features)
        return tiles

    def _means(self, features: Any) -> Floats:
        return features.means() if self.statistic._is_of_genotypes else feature_means(features)

    @property
    def _has_effects(self) -> bool:
        return self.with_effects and bool(self.statistic._effect_name(self.design))

    def describe(self) -> tuple[str, Design, str, bool]:
        """Return the statistic's name, the design, the effect's name, and if it is built in."""
        statistic, design = self.statistic, self.design
        return statistic._name, design, statistic._effect_name(design), statistic._is_built_in


def _sex_linked(planes: Any, sexes: Sexes, numbers: Ints) -> Any:
    """Return the genotypes without the calls that take no part."""
    kinds = sexes.kinds[numbers]
    for kind in X_LINKED, Y_LINKED:
        planes.leave_out(np.flatnonzero(kinds == kind), sexes.left_out(kind))
    is_haploid = np.isin(kinds, (Y_LINKED, MITOCHONDRIAL))
    return planes._replace(is_haploid=is_haploid, is_on_x=kinds == X_LINKED, is_male=sexes.is_male)
