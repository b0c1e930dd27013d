"""The log-rank statistic."""

import numpy as np

from .._typing import Floats
from ..inputs._design import Design
from ..inputs._model import Model
from ._linear import LinearScorer, LinearStatistic


class LogRank(LinearStatistic):
    """A feature's sum with the log-rank scores, as a z-score: positive if it raises the hazard.

    The sum is the score of a Cox model, and for a 0/1 feature observed less expected events.
    """

    _name = "logrank"
    _needs = "survival times"

    def _columns(self, design: Design) -> Floats:
        values = design.target.values
        _, when, n_leaving = np.unique(values["time"], return_inverse=True, return_counts=True)
        n_at_risk = np.cumsum(n_leaving[::-1])[::-1]
        hazard = np.cumsum(np.bincount(when, values["event"]) / n_at_risk)
        return (values["event"] - hazard[when])[:, None]

    def _from_fit(self, scorer: LinearScorer, model: Model) -> Floats:
        return scorer.z_scores(model)
