"""The log-rank statistic."""

import numpy as np

from .._utils._typing import Floats
from ..inputs._design import Design
from ..inputs._model import Model
from ._linear import LinearScorer, LinearStatistic


class LogRank(LinearStatistic):
    """A feature's sum with the log-rank scores, as a z-score: positive if it raises the hazard.

    The sum is the score of a Cox model, and for a 0/1 feature observed less expected events.
    Each stratum has its own risk sets.
    """

    _name = "logrank"
    _needs = "survival times"

    def _columns(self, design: Design) -> Floats:
        values, scores = design.target.values, np.empty((design.n_samples, 1))
        by_stratum = np.argsort(design.strata, kind="stable")
        for members in np.split(by_stratum, np.cumsum(np.bincount(design.strata))[:-1]):
            event, time = values["event"][members], values["time"][members]
            _, when, n_leaving = np.unique(time, return_inverse=True, return_counts=True)
            n_at_risk = np.cumsum(n_leaving[::-1])[::-1]
            scores[members, 0] = event - np.cumsum(np.bincount(when, event) / n_at_risk)[when]
        return scores

    def _from_fit(self, scorer: LinearScorer, model: Model) -> Floats:
        return scorer.z_scores(model)
