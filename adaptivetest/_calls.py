"""The calls on the tested features, and how they become a result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc, betaincinv

from ._alternatives import oriented
from ._typing import Array, Bools, Floats, Ints
from .result import MultipleTestResult


@dataclass(frozen=True, kw_only=True)
class Calls:
    """What a method decided. Arrays cover the tested features; names are the result's."""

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

    @classmethod
    def of(cls, *, risk: Floats, undecided: Bools, **fields: Any) -> "Calls":
        """Return calls whose expected errors are their risks added up."""
        risk = np.where(undecided, 1.0, risk)
        return cls(risk=risk, undecided=undecided, expected_errors=float(risk.sum()), **fields)


def flip_risk(
    a: Ints,
    n: Ints | int,
    threshold: Floats | float,
    rejected: Bools,
    prior: tuple[float, float] = (1, 1),
) -> Floats:
    """Return the posterior chance that ``a / n`` estimates a value across the threshold."""
    below = betainc(a + prior[0], n - a + prior[1], np.minimum(threshold, 1.0))
    return np.where(rejected, 1 - below, below)


def clopper_pearson(n_extreme: Ints, n_resamples: Ints, confidence: float) -> tuple[Floats, Floats]:
    """Return the exact binomial limits of ``n_extreme / n_resamples``."""
    # Beta quantiles are slow, and most features share their counts with others.
    order = np.lexsort((n_extreme, n_resamples))
    a, n = n_extreme[order], n_resamples[order]
    is_new = np.diff(a, prepend=-1).astype(bool) | np.diff(n, prepend=-1).astype(bool)
    pair = np.empty_like(order)
    pair[order] = np.cumsum(is_new) - 1
    a, n, tail = a[is_new], n[is_new], (1 - confidence) / 2
    low = np.where(a > 0, betaincinv(np.maximum(a, 1), n - a + 1, tail), 0.0)
    high = np.where(a < n, betaincinv(a + 1, np.maximum(n - a, 1), 1 - tail), 1.0)
    return low[pair], high[pair]


def scatter(values: Array, tested: Bools) -> Array:
    """Return `values` at the tested features, and NaN, 0, False or no text at the others."""
    full = np.full(
        tested.size, {"f": np.nan, "O": ""}.get(values.dtype.kind, 0), dtype=values.dtype
    )
    full[tested] = values
    return full


def _evidence_order(
    calls: Calls, estimates: Floats, low: Floats, high: Floats, strength: Floats
) -> Ints:
    """Order features by p-value, and by their statistic as far as their intervals allow."""
    by_strength = np.argsort(-strength, kind="stable")
    implied = np.empty_like(estimates)
    implied[by_strength] = np.sort(estimates)
    tier = np.where(calls.rejected, 0, np.where(calls.undecided, 1, 2))
    keys = np.clip(implied, low, high)[by_strength], tier[by_strength]
    return by_strength[np.lexsort(keys)]


def build_result(
    estimator: Any,
    calls: Calls,
    *,
    tested: Bools,
    statistic: Floats,
    sampled: Bools,
    weights: Floats | None = None,
    **fields: Any,
) -> MultipleTestResult:
    """Add intervals, ranks and the untested features to the calls.

    `sampled` marks the tested features whose raw p-value has Monte Carlo error, and `weights`
    says what the p-values were divided by.
    """
    low, high, estimates = (calls.pvalues.copy() for _ in range(3))
    n_extreme, n_resamples = calls.n_extreme[sampled], calls.n_resamples[sampled]
    low[sampled], high[sampled] = clopper_pearson(n_extreme, n_resamples, 0.95)
    estimates[sampled] = n_extreme / n_resamples
    if weights is not None:
        for values in low, high, estimates:
            values[sampled] = np.minimum(values[sampled] / weights[sampled], 1)

    strength = oriented(statistic[tested], estimator.alternative)
    strength = np.where(np.isnan(strength), -calls.pvalues, strength)
    order = np.flatnonzero(tested)[_evidence_order(calls, estimates, low, high, strength)]
    rank = np.empty(tested.size, dtype=np.int64)
    rank[np.concatenate([order, np.flatnonzero(~tested)])] = np.arange(1, tested.size + 1)

    for name, value in {**vars(calls), "ci_low": low, "ci_high": high}.items():
        fields[name] = scatter(value, tested) if isinstance(value, np.ndarray) else value
    return MultipleTestResult(
        statistic=np.where(tested, statistic, np.nan),
        tested=tested,
        rank=rank,
        method=type(estimator).__name__,
        alpha=float(estimator.alpha),
        **fields,
    )
