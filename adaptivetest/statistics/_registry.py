"""From the ``statistic`` option to a statistic."""

from typing import Any

from .._checks import check_choice, is_auto
from ._base import BaseStatistic
from ._correlation import Pearson, Spearman
from ._means import FisherF, StudentT
from ._welch import Welch

_BUILT_IN: dict[str, BaseStatistic] = {
    statistic._name: statistic
    for statistic in (StudentT(), Welch(), FisherF(), Pearson(), Spearman())
}
_BY_TARGET = {"binary": "t", "multiclass": "f", "continuous": "pearson", "survival": "logrank"}


def resolve_statistic(option: Any, target_kind: str) -> BaseStatistic:
    """Return the statistic that `option` stands for."""
    check_choice("statistic", option, ("auto", *_BUILT_IN))
    return _BUILT_IN[_BY_TARGET[target_kind] if is_auto(option) else option]
