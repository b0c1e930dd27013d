"""From the ``statistic`` option to a statistic."""

from typing import Any

from .._utils._checks import check_choice, is_auto
from ._base import GENOTYPE_MODELS, BaseStatistic
from ._correlation import Pearson, Spearman
from ._custom import Statistic
from ._genotypes import GenotypeStatistic
from ._means import FisherF, StudentT
from ._order_restricted import OrderRestricted
from ._ranks import Kruskal, Wilcoxon
from ._sign_flips import OneSample, SignedRank
from ._survival import LogRank
from ._welch import Welch

_BUILT_IN: dict[str, BaseStatistic] = {
    statistic._name: statistic
    for statistic in (
        StudentT(),
        Welch(),
        Wilcoxon(),
        FisherF(),
        Kruskal(),
        Pearson(),
        Spearman(),
        LogRank(),
        OrderRestricted(),
        OneSample(),
        SignedRank(),
        *map(GenotypeStatistic, GENOTYPE_MODELS),
    )
}
_BY_TARGET = {"binary": "t", "multiclass": "f", "continuous": "pearson", "survival": "logrank"}


def resolve_statistic(option: Any, target_kind: str) -> BaseStatistic:
    """Return the statistic that `option` stands for."""
    if isinstance(option, BaseStatistic):
        return option
    if callable(option):
        return Statistic(option)
    check_choice("statistic", option, ("auto", *_BUILT_IN))
    return _BUILT_IN[_BY_TARGET[target_kind] if is_auto(option) else option]
