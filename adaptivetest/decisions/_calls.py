"""The calls on the tested features."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils._typing import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Calls:
    """What a method decided. Arrays cover the tested features; most names are the result's."""

    pvalues: Floats
    pvalues_adjusted: Floats
    rejected: Bools
    undecided: Bools
    risk: Floats
    n_extreme: Ints
    n_resamples: Ints
    exact: Bools
    threshold: float
    expected_errors: float
    total_resamples: int
    pi0: float = 1.0
    errors: Floats | float = np.nan
    """The errors of computed p-values, as `Computed` has them; NaN for the others."""

    @classmethod
    def of(cls, *, risk: Floats, undecided: Bools, **fields: Any) -> "Calls":
        """Return calls whose expected errors are their risks added up."""
        risk = np.where(undecided, 1.0, risk)
        return cls(risk=risk, undecided=undecided, expected_errors=float(risk.sum()), **fields)
