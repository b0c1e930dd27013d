"""Find the features whose tail may rest on one rare pair of a value with a row of the design.

Say that an outlier is extreme by itself if it lands in a cluster of 5 cells among 3,000. Hardly any
of a walk's particles starts that way, and few moves find it. The walk then climbs to the data's
statistic by other ways, and gives their probability, which can be thousands of times smaller.

A value z standard deviations from the mean, in a row with the leverage h, moves the sums by
``z sqrt(h)`` of their standard deviations.
"""

import numpy as np

from ..._utils._typing import Bools, Floats, Ints
from ...counting._abilities import HasTerms
from ...counting._scorer import Scorer
from ...models._covariates import COLLINEAR

_RARE_SHARE = 0.03
"""Walks find the rows that make up a larger share of the design."""
_LARGEST_JUMP = 1.5
"""In standard deviations. Against shuffles, intervals began to fail from about 2."""


def has_rare_pairs(scorer: Scorer, features: Ints) -> Bools:
    """Return whether a feature's largest value does far more in a rare row than in a common one."""
    terms = scorer.terms(features) if isinstance(scorer, HasTerms) else None
    if terms is None:
        return np.zeros(features.size, dtype=bool)
    weights = np.sort(np.sqrt(_leverages(terms.table)))[::-1]
    excess = weights[0] - weights[int(_RARE_SHARE * weights.size)]
    deviations = terms.values - terms.values.mean(axis=2, keepdims=True)
    jumps = excess * np.abs(deviations).max(axis=2)
    return np.any(jumps > _LARGEST_JUMP * deviations.std(axis=2), axis=1)


def _leverages(table: Floats) -> Floats:
    centred = table - table.mean(axis=0)
    return np.sum(centred * np.linalg.pinv(centred, COLLINEAR).T, axis=1).clip(0)
