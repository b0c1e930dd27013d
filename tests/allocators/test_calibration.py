import numpy as np
import pytest
from scipy import stats

import adaptivetest as at
from benchmarks.calibration import ALPHA, STARVED, false_shares
from tests.helpers import ALLOCATORS, fitted, most_allowed, on_coins, two_groups


@pytest.mark.parametrize("budget", ["default", "starved"])
@pytest.mark.parametrize("allocator", ALLOCATORS)
def test_the_false_discovery_rate_is_kept_with_signal(allocator, budget):
    estimator = allocator(**(STARVED[allocator] if budget == "starved" else {}))
    shares = false_shares(estimator, n_sets=150, n_features=20, scenario=(0.1, 0.5, "t3"))
    # Shares lie between 0 and 1, so their sum varies no more than a binomial count.
    assert shares.sum() <= most_allowed(150, ALPHA, level=1e-3)


N_NULL_SETS = 800
MOST_WITH_A_DISCOVERY = most_allowed(N_NULL_SETS, ALPHA, level=1e-3)


def n_with_a_discovery(allocator, **options):
    sets = (two_groups(n_features=5, n_true=0, seed=seed) for seed in range(N_NULL_SETS))
    return sum(
        fitted(X, y, allocator, random_state=seed, **options).rejected.any()
        for seed, (X, y) in enumerate(sets)
    )


@pytest.mark.parametrize("allocator", ALLOCATORS)
def test_the_false_discovery_rate_is_kept_without_signal(allocator):
    assert n_with_a_discovery(allocator) <= MOST_WITH_A_DISCOVERY


def test_a_procedure_that_runs_at_twice_its_level_is_caught():
    assert stats.binom.sf(MOST_WITH_A_DISCOVERY, N_NULL_SETS, 2 * ALPHA) > 0.99
    assert n_with_a_discovery(at.BayesianAllocator, alpha=2 * ALPHA) > MOST_WITH_A_DISCOVERY


@pytest.mark.parametrize("allocator", ALLOCATORS)
def test_stopping_early_does_not_inflate_the_type_one_error(allocator):
    nulls = np.random.default_rng(1).random(200_000)
    rejected = on_coins(nulls, allocator, correction="none", alpha=0.01).rejected
    assert rejected.sum() <= most_allowed(nulls.size, 0.01)
