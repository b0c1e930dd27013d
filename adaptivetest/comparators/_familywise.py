"""From counts of extreme maxima to calls: what the resampled family-wise procedures share."""

import math
from typing import Any

import numpy as np

from .._calls import flip_risk
from .._checks import counted
from .._typing import Bools, Floats, Ints
from .._warnings import BudgetWarning, warn


def monotone(counts: Ints, order: Ints) -> Ints:
    """Return counts that never fall along `order`, which has the strongest feature first."""
    result = np.empty_like(counts)
    result[order] = np.maximum.accumulate(counts[order])
    return result


def familywise_calls(
    pvalues: Floats, counts: Ints, n: int, alpha: float, exact: bool = False
) -> dict[str, Any]:
    """Return the fields of `Calls` that follow from the counts behind the adjusted p-values."""
    adjusted = np.maximum(pvalues, counts / n if exact else (counts + 1) / (n + 1))
    rejected = adjusted <= alpha
    undecided = ~rejected & (counts == 0) & (pvalues <= max(alpha, 1 / (n + 1)))
    risk = np.zeros(counts.size) if exact else flip_risk(counts, n, alpha, rejected)
    return {
        "pvalues": pvalues,
        "pvalues_adjusted": adjusted,
        "rejected": rejected,
        "undecided": undecided,
        "risk": risk,
        "threshold": float(pvalues[rejected].max(initial=alpha / max(counts.size, 1))),
    }


def warn_if_undecided(undecided: Bools, smallest_needed: float, option: str) -> None:
    """Warn that some p-values cannot get down to where they would be rejected."""
    if undecided.any():
        warn(
            f"The budget was too small to decide {counted(int(undecided.sum()), 'feature')} that "
            f"may be significant (see result_.undecided). P-values must be precise down to "
            f"{smallest_needed:.3g}: set {option}={math.ceil(10 / smallest_needed)} or more.",
            BudgetWarning,
        )
