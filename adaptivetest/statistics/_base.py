"""What every statistic declares, and the checks that follow from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from .._utils._typing import Floats, Ints
from ..inputs._design import Design
from ..inputs._matrix import Table

if TYPE_CHECKING:
    from ..sampling._schemes import Scheme
    from ._scorer import Scorer

_FITTING = {
    "binary": "'t', 'welch' or 'wilcoxon'",
    "multiclass": "'f' or 'kruskal'",
    "ordered": "'f' or 'kruskal', or for a trend 'spearman' or 'order_restricted'",
    "continuous": "'pearson' or 'spearman'",
    "survival": "'logrank'",
}


SIGN_FLIPS = ("one_sample", "signed_rank")
GENOTYPE_MODELS = {
    "genotypic": ["genotypic"],
    "allelic": ["allelic"],
    "trend": ["trend"],
    "dominant": ["dominant"],
    "recessive": ["recessive"],
    "max_model": ["allelic", "dominant", "recessive"],
}
"""Which chi-squares each statistic of genotypes is the largest of."""


class Findings(NamedTuple):
    """A finished test, for checks of what it assumed."""

    table: Table
    design: Design
    ranked: Ints
    """The tested features, best first."""
    n_rejected: int

    @property
    def nulls(self) -> Ints:
        """The rising features that were tested and not rejected."""
        return np.sort(self.ranked[self.n_rejected :])


class BaseStatistic(ABC):
    """A statistic, before it has seen data. Its members are private, as users subclass none."""

    _name: str
    _needs: ClassVar[str]
    """The target: "two groups", "groups", "ordered groups", "numbers", "ordered values",
    "survival times", "differences" or "anything"."""
    _is_signed: bool = True
    _takes_covariates: ClassVar[bool] = False
    _studentises_strata: ClassVar[bool] = True
    """Whether its variance allows for the strata's means, as a stratified bootstrap needs."""
    _gaps: ClassVar[str] = "apart"
    """What becomes of features with gaps. "apart": each pattern is a table of its own. "shared":
    `_bind_with_gaps` takes them all. "kept": so does `_bind`. "calls": whatever nan_policy is."""
    _is_built_in: ClassVar[bool] = True
    _bytes_per_value: ClassVar[float] = 16
    """The memory that it needs for each value of a dense matrix."""

    def _read(self, table: Table, n_jobs: int | None) -> Any:
        """Return the samples × features matrix in the form that `_bind` takes."""
        return table.features()

    @abstractmethod
    def _bind(self, features: Any, design: Design, scheme: Scheme, n_jobs: int | None) -> Scorer:
        """Work out the observed statistics, and all that resamples will share."""

    def _bind_with_gaps(
        self, features: Any, design: Design, scheme: Any, n_jobs: int | None
    ) -> Scorer:
        """Do the same for features with any gaps, and a `Shuffle`."""
        raise NotImplementedError

    def _resampled(self, design: Design) -> Design:
        """Return the design whose labels a scheme moves."""
        return design.by_unit()

    def _effect_name(self, design: Design) -> str:
        """Say what `_effects` are; nothing if the statistic has none."""
        return ""

    def _effects(self, features: Any, design: Design) -> Floats:
        """Return the size of each feature's effect, if `_effect_name` names one."""
        raise NotImplementedError

    def _warn_of_data(self, findings: Findings) -> None:  # noqa: B027
        """Warn if the data break an assumption of the statistic."""

    def _can_test(self, design: Design) -> bool:
        """Return whether a design, perhaps thinned by missing values, has enough samples."""
        return design.is_resamplable

    def _check(self, design: Design, resampling: str, alternative: str) -> None:
        """Raise if the statistic does not go with the design or the options."""
        self._check_target(design.by_unit(), "sample" if design.units is None else "unit")
        if alternative != "two-sided" and not self._is_signed:
            raise ValueError(
                f"statistic={self._name!r} has no sign, so alternative={alternative!r} cannot "
                "take effect. Leave it at 'two-sided'."
            )
        if design.covariates is not None and not self._takes_covariates:
            raise ValueError(
                f"statistic={self._name!r} cannot adjust for covariates. Use 't', 'f' or "
                "'pearson', pass a categorical covariate as strata, or use MonteCarloScoreTest."
            )
        if design.covariates is not None and resampling != "permutation":
            raise ValueError("covariates need resampling='permutation' (Freedman-Lane).")
        if design.n_strata > 1 and resampling != "permutation" and not self._studentises_strata:
            raise ValueError(
                f"statistic={self._name!r} with strata needs resampling='permutation': its "
                "bootstrap would give p-values that are too small."
            )

    def _check_target(self, design: Design, member: str) -> None:
        target = design.target
        is_groups = target.kind != "survival" and (
            target.kind != "continuous" or target.sizes.min() > 1
        )
        fits = {
            "two groups": target.kind == "binary",
            "groups": is_groups,
            "ordered groups": is_groups and (target.is_ordered or target.kind == "binary"),
            "numbers": target.is_numeric or target.kind == "binary",
            "ordered values": target.is_ordered or target.kind == "binary",
            "survival times": target.kind == "survival",
            "anything": True,
        }
        if not fits[self._needs]:
            order = "ordered" in self._needs and target.kind == "multiclass"
            kind = "ordered" if target.kind == "multiclass" and target.is_ordered else target.kind
            raise ValueError(
                f"statistic={self._name!r} needs a target of {self._needs}, but y is "
                f"{target.kind}, with {target.levels.size:,} distinct values. "
                f"Use {_FITTING[kind]}"
                + (", or give y as numbers or as an ordered categorical." if order else ".")
            )
        if "groups" in self._needs:
            target.check_group_sizes(member)
