"""Student's t and the F statistic."""

import numpy as np

from .._utils._typing import Floats
from ..inputs._model import Model
from ._linear import LinearScorer, LinearStatistic
from ._sums import odds


class StudentT(LinearStatistic):
    """The t statistic of the group in a linear model; with pairs as strata, the paired t."""

    _name = "t"
    _needs = "two groups"
    _takes_covariates = True

    def _from_fit(self, scorer: LinearScorer, model: Model) -> Floats:
        return np.sign(scorer.share) * np.sqrt(odds(np.abs(scorer.share)) * model.df_residual)


class FisherF(LinearStatistic):
    """The F statistic of the groups in a linear model."""

    _name = "f"
    _needs = "groups"
    _is_signed = False
    _takes_covariates = True

    def _from_fit(self, scorer: LinearScorer, model: Model) -> Floats:
        return odds(np.abs(scorer.share)) * model.df_residual / model.df_target
