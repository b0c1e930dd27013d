"""The calls on the tested features, and how they become a result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv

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


def oriented(statistic: Floats, alternative: str) -> Floats:
    """Return the statistic turned so that larger is more extreme."""
    if alternative == "two-sided":
        return np.abs(statistic)
    return statistic if alternative == "greater" else -statistic


def scatter(values: Array, tested: Bools) -> Array:
    """Return `values` at the tested features, and NaN, 0 or False at the others."""
    full = np.full(tested.size, np.nan if values.dtype.kind == "f" else 0, dtype=values.dtype)
    full[tested] = values
    return full


def _evidence_order(
    calls: Calls, estimates: Floats, low: Floats, high: Floats, strength: Floats
) -> Ints:
    """Order features by p-value, and by their statistic as far as their intervals allow."""
    by_strength = np.lexsort((estimates, -strength))
    implied = np.empty_like(estimates)
    implied[by_strength] = np.sort(estimates)
    tier = np.where(calls.rejected, 0, np.where(calls.undecided, 1, 2))
    keys = np.clip(implied, low, high)[by_strength], tier[by_strength]
    return by_strength[np.lexsort(keys)]


def build_result(
    calls: Calls,
    *,
    tested: Bools,
    statistic: Floats,
    alternative: str,
    sampled: Bools,
    **fields: Any,
) -> MultipleTestResult:
    """Add intervals, ranks and the untested features to the calls.

    `sampled` marks the tested features whose raw p-value has Monte Carlo error.
    """
    low, high, estimates = (calls.pvalues.copy() for _ in range(3))
    n_extreme, n_resamples = calls.n_extreme[sampled], calls.n_resamples[sampled]
    low[sampled], high[sampled] = clopper_pearson(n_extreme, n_resamples, 0.95)
    estimates[sampled] = n_extreme / n_resamples

    strength = oriented(statistic[tested], alternative)
    strength = np.where(np.isnan(strength), -calls.pvalues, strength)
    order = np.flatnonzero(tested)[_evidence_order(calls, estimates, low, high, strength)]
    rank = np.empty(tested.size, dtype=np.int64)
    rank[np.concatenate([order, np.flatnonzero(~tested)])] = np.arange(1, tested.size + 1)

    for name, value in {**vars(calls), "ci_low": low, "ci_high": high}.items():
        fields[name] = scatter(value, tested) if isinstance(value, np.ndarray) else value
    return MultipleTestResult(
        statistic=np.where(tested, statistic, np.nan), tested=tested, rank=rank, **fields
    )
