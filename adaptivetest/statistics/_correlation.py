"""Pearson's and Spearman's correlation."""

import numpy as np
from scipy.stats import rankdata

from .._utils._typing import Floats
from ..inputs._design import Design
from ..inputs._model import Model
from ._base import Findings
from ._effects import slope_name
from ._linear import LinearScorer, LinearStatistic


class Pearson(LinearStatistic):
    """The correlation with the target; partial, given strata and covariates."""

    _name = "pearson"
    _needs = "numbers"
    _takes_covariates = True

    def _columns(self, design: Design) -> Floats:
        target = design.target
        return (target.codes.astype(float) if target.kind == "binary" else target.numbers)[:, None]

    def _effect_name(self, design: Design) -> str:
        return slope_name(design)

    def _warn_of_data(self, findings: Findings) -> None:
        if findings.design.target.kind == "binary":
            super()._warn_of_data(findings)

    def _from_fit(self, scorer: LinearScorer, model: Model) -> Floats:
        return np.clip(scorer.correlation, -1, 1)


class Spearman(Pearson):
    """The correlation of mid-ranks."""

    _name = "spearman"
    _needs = "ordered values"
    _takes_covariates = False
    _uses_ranks = True
    _columns_are_relative = True

    def _columns(self, design: Design) -> Floats:
        return rankdata(design.target.codes)[:, None]
