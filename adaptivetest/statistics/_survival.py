"""The log-rank statistic."""

import numpy as np

from .._utils._typing import Floats
from ..inputs._censoring import warn_of_censoring
from ..inputs._design import Design
from ..inputs._features import Features
from ..inputs._model import Model
from ._base import Findings
from ._linear import LinearScorer, LinearStatistic
from ._regressions import LOG_HAZARD_RATIO, coefficients, cox_likelihood


class LogRank(LinearStatistic):
    """A feature's sum with the log-rank scores, as a z-score: positive if it raises the hazard.

    The sum is the score of a Cox model, and for a 0/1 feature observed less expected events.
    Each stratum has its own risk sets.
    """

    _name = "logrank"
    _needs = "survival times"
    _columns_are_relative = True

    def _columns(self, design: Design) -> Floats:
        values, scores = design.target.values, np.empty((design.n_samples, 1))
        for members in design.by_stratum():
            event, time = values["event"][members], values["time"][members]
            _, when, n_leaving = np.unique(time, return_inverse=True, return_counts=True)
            n_at_risk = np.cumsum(n_leaving[::-1])[::-1]
            scores[members, 0] = event - np.cumsum(np.bincount(when, event) / n_at_risk)[when]
        return scores

    def _effect_name(self, design: Design) -> str:
        return LOG_HAZARD_RATIO

    def _effects(self, features: Features, design: Design) -> Floats:
        by_unit = design.by_unit()
        no_covariates = np.empty((by_unit.n_samples, 0))
        likelihood = cox_likelihood(by_unit, no_covariates)
        return coefficients(features.by_unit(design.units), likelihood, omits_gaps=True)

    def _warn_of_data(self, findings: Findings) -> None:
        warn_of_censoring(findings.table, findings.design, findings.ranked)

    def _from_fit(self, scorer: LinearScorer, model: Model) -> Floats:
        return scorer.z_scores(model)
