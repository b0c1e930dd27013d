"""Case-control statistics of the 2×3 table of genotypes."""

from typing import Any

import numpy as np

from .._utils._threads import run_tasks, slices
from .._utils._typing import Bools, Floats, Ints
from ..inputs._design import Design, membership
from ..inputs._features import Features
from ..inputs._genotypes import Planes, pack, unpack
from ..inputs._matrix import Table
from ..sampling._limits import ENUMERATE_UP_TO
from ..sampling._schemes import Scheme
from . import _tables
from ._base import BaseStatistic
from ._scorer import Scorer, SubsetSums, width_for

# Which of the chi-squares in `_coefficients` each statistic is the largest of.
MODELS = {
    "genotypic": ["genotypic"],
    "allelic": ["allelic"],
    "trend": ["trend"],
    "dominant": ["dominant"],
    "recessive": ["recessive"],
    "max_model": ["allelic", "dominant", "recessive"],
}
_SUM_ROUNDING = 1e-7
"""Far more than the rounding of an expected count of alleles, and far less than one of them."""


class GenotypeStatistic(BaseStatistic):
    """One of PLINK's ``--model`` chi-squares, or the largest of several."""

    _needs = "two groups"
    _is_signed = False
    _keeps_missing = True
    _bytes_per_value = 0.4

    def __init__(self, name: str) -> None:
        self._name = name

    def _read(self, table: Table, n_jobs: int | None) -> Planes:
        return pack(table.matrix, table.feature_names, n_jobs)

    def _check(self, design: Design, resampling: str, alternative: str) -> None:
        super()._check(design, resampling, alternative)
        if resampling != "permutation":
            raise ValueError(f"statistic={self._name!r} needs resampling='permutation'.")

    def _bind(self, features: Planes, design: Design, scheme: Scheme, n_jobs: int | None) -> Scorer:
        return _TableScorer(MODELS[self._name], features, design, scheme, n_jobs)


def _inverse(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def _coefficients(models: list[str], totals: Floats) -> Floats:
    """Return the weights of the squared contrasts that `_tables.chi_square` combines."""
    n0, n1, n2 = totals.T
    n, copies = n0 + n1 + n2, n1 + 2 * n2
    weights = np.zeros((n.size, 6))
    if "genotypic" in models:
        weights[:, :3] = _inverse(totals)
    if "trend" in models:
        weights[:, 3] = n * _inverse(n * (n1 + 4 * n2) - copies**2)
    if "allelic" in models:
        weights[:, 3] = 2 * n * _inverse(copies * (2 * n - copies))
    # As in PLINK, it is the minor allele that is dominant or recessive.
    counts_minor = copies <= n
    dominant, recessive = "dominant" in models, "recessive" in models
    weights[:, 4] = np.where(counts_minor, dominant, recessive) * n * _inverse(n0 * (n - n0))
    weights[:, 5] = np.where(counts_minor, recessive, dominant) * n * _inverse(n2 * (n - n2))
    return weights


class _TableScorer(Scorer):
    """The score is the chi-square.

    Labels are permuted over all samples, called or not, so the number of called cases varies
    from one resample to the next. The exact p-value holds it at the observed number.
    """

    has_sign = False

    def __init__(
        self, models: list[str], planes: Planes, design: Design, scheme: Scheme, n_jobs: int | None
    ) -> None:
        self._bits, self._units, self._n_jobs = planes.bits, design.units, n_jobs
        self._weigher = scheme.weigher(design.by_unit().target.codes[:, None].astype(np.uint8))
        self.max_width = min(width_for(4 * planes.n_samples), 1024)
        self.operations = planes.n_samples / 2
        self.swap_cost = planes.n_samples / 8
        self._models, self._design = models, design

        labels = np.column_stack([np.ones(design.n_samples), design.target.codes]).astype(np.uint8)
        self._totals, cases = _tables.class_counts(self._bits, *_tables.packed(labels))
        self._n_called_cases = cases.sum(axis=1)
        self._weights = _coefficients(models, self._totals)
        self.statistic = self.observed = _tables.observed(cases, self._totals, self._weights)
        # The contrasts are exact integers, so rounding is relative to the chi-square.
        self.tolerance = 1e-13 * self.observed
        self.tested = (np.count_nonzero(self._totals, axis=1) > 1) & self._weights.any(axis=1)
        self.tested &= (self._n_called_cases > 0) & (
            self._n_called_cases < self._totals.sum(axis=1)
        )

        is_simple = design.n_strata == 1 and design.units is None
        if is_simple and scheme.n_assignments > ENUMERATE_UP_TO:
            n_tables = np.prod(self._totals + 1, axis=1) / (self._totals.max(axis=1) + 1)
            self.table_cost = np.maximum(n_tables // (4 * self._bits.shape[2]), 500)

    def weights(self, picks: Ints) -> Any:
        labels = self._weigher(picks)[:, 0]
        return _tables.packed(labels if self._units is None else labels[self._units])

    def scores(self, features: Ints, weights: Any) -> Floats:
        return _tables.scores(self._bits, features, *weights, self._totals, self._weights)

    def is_subset_sum(self) -> Bools:
        is_one_sum = len(self._models) == 1 and self._models != ["genotypic"]
        return np.full(self.tested.size, is_one_sum and self._units is None)

    def subset_sums(self, features: Ints, lower: Floats, upper: Floats) -> SubsetSums:
        design = self._design
        values = unpack(self._bits[features], design.n_samples)
        weights = self._weights[features]
        has_any, has_both = weights[:, 4] > 0, weights[:, 5] > 0
        values[has_any] = np.ceil(values[has_any] / 2)
        values[has_both] = np.floor(values[has_both] / 2)
        is_called_case = ~np.isnan(values) & (design.target.codes == 1)
        n_chosen = np.ascontiguousarray(is_called_case @ membership(design.strata), dtype=np.int64)
        centre = np.nanmean(values, axis=1) * n_chosen.sum(axis=1)
        distance = np.abs(np.sum(values, axis=1, where=is_called_case) - centre) - _SUM_ROUNDING
        limits = centre - distance, centre + distance
        return SubsetSums(Features(values), design.strata, n_chosen, *limits, 0 * centre)

    def table_pvalues(self, features: Ints, lower: Floats, upper: Floats) -> Floats:
        pvalues = np.empty(features.size)

        def work(chunk: slice) -> None:
            for place, row in enumerate(features[chunk], chunk.start):
                margins = self._totals[row], self._n_called_cases[row]
                pvalues[place] = _tables.tail(*margins, self._weights[row], upper[row])

        # The tables of a variant go up with the square of the samples.
        run_tasks(work, slices(features.size, 2**14 // self._bits.shape[2] ** 2), self._n_jobs)
        return np.clip(pvalues, np.finfo(float).tiny, 1)
