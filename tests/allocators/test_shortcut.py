from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adaptivetest as at
from tests.helpers import on_coins, quietly


def on_constants(always_extreme, **options):
    """Fit tests whose resamples are all extreme, or none."""
    flags = np.array(always_extreme)
    sampler = SimpleNamespace(n_tests=flags.size, draw=lambda tests, n: n * flags[tests])
    return quietly(at.ShortcutAllocator(correction="none", **options).fit_sampler, sampler).result_


def test_the_count_rule_stops_past_the_bound_and_hands_on_the_savings():
    # B p0 = 1000 × 0.045, which the fifth round of ten passes.
    assert list(on_constants([1, 1, 0], alpha=0.045).n_resamples) == [50, 50, 2900]


@pytest.mark.parametrize(("confidence", "n"), [(0.95, 60), (0.99, 70)])
def test_the_interval_rule_stops_when_the_cutoff_is_outside(confidence, n):
    # With no extreme resample the upper limit is about (1 + z) / (n + 2), against 0.052.
    result = on_constants([1, 0], rule="interval", confidence=confidence, alpha=0.052)
    assert list(result.n_resamples) == [10, n]


@given(st.sampled_from(["count", "interval"]), st.integers(1, 2000), st.integers(0, 99))
def test_the_budget_is_never_exceeded(rule, n_resamples, seed):
    pvalues = np.random.default_rng(seed).random(30) ** 4
    result = on_coins(pvalues, at.ShortcutAllocator, seed, rule=rule, n_resamples=n_resamples)
    assert result.n_resamples.min() >= 1
    assert result.total_resamples <= 30 * n_resamples


def test_confidence_with_the_count_rule_is_refused():
    with pytest.raises(ValueError, match="cannot take effect with rule='count'"):
        on_constants([0], confidence=0.9)
