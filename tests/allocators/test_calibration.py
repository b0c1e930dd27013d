import numpy as np
import pytest

from benchmarks.calibration import ALPHA, STARVED, false_shares
from tests.helpers import ALLOCATORS, most_allowed, on_coins


@pytest.mark.parametrize("budget", ["default", "starved"])
@pytest.mark.parametrize("scenario", [(0, 0, "normal"), (0.1, 0.5, "t3")])
@pytest.mark.parametrize("allocator", ALLOCATORS)
def test_the_false_discovery_rate_is_kept(allocator, scenario, budget):
    estimator = allocator(**(STARVED[allocator] if budget == "starved" else {}))
    shares = false_shares(estimator, n_sets=150, n_features=20, scenario=scenario)
    # Shares lie between 0 and 1, so their sum varies no more than a binomial count.
    assert shares.sum() <= most_allowed(150, ALPHA, level=1e-3)


@pytest.mark.parametrize("allocator", ALLOCATORS)
def test_stopping_early_does_not_inflate_the_type_one_error(allocator):
    nulls = np.random.default_rng(1).random(200_000)
    rejected = on_coins(nulls, allocator, correction="none", alpha=0.01).rejected
    assert rejected.sum() <= most_allowed(nulls.size, 0.01)
