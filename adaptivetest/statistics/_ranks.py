"""Wilcoxon's rank sum and the Kruskal-Wallis statistic, with mid-ranks."""

import numpy as np

from .._utils._typing import Floats
from ..inputs._model import Model
from ._linear import LinearScorer, LinearStatistic


class Wilcoxon(LinearStatistic):
    """The rank sum as a z-score, corrected for ties."""

    _name = "wilcoxon"
    _needs = "two groups"
    _uses_ranks = True

    def _from_fit(self, scorer: LinearScorer, model: Model) -> Floats:
        return scorer.z_scores(model)


class Kruskal(LinearStatistic):
    """Kruskal and Wallis' H, corrected for ties."""

    _name = "kruskal"
    _needs = "groups"
    _is_signed = False
    _uses_ranks = True

    def _from_fit(self, scorer: LinearScorer, model: Model) -> Floats:
        return np.abs(scorer.share) * model.df_total
