import numpy as np
import pandas as pd

import adaptivetest as at
from tests.helpers import fitted
from tests.oracles import profile_contrasts


def test_statistic_and_profile_equal_a_constrained_least_squares_fit():
    hours = np.repeat([1, 4, 12, 24, 36, 48], [3, 5, 2, 4, 6, 3])
    X = np.random.default_rng(0).normal(size=(hours.size, 150))
    result = fitted(X, hours, statistic="order_restricted", n_resamples=9)
    assert len(set(result.extra["profile"])) == 10
    for x, statistic, profile in zip(X.T, result.statistic, result.extra["profile"], strict=True):
        contrasts = profile_contrasts(x, hours)
        np.testing.assert_allclose([max(contrasts.values()), contrasts[profile]], statistic)


def test_an_ordered_categorical_gives_the_order():
    doses = pd.Categorical(["none", "low", "high"] * 3, ["none", "low", "high"], ordered=True)
    X = np.array([[0, 1, 2] * 3, [0, 5, 0] * 3, [1] * 9]).T + 0.0
    X[0, :2] += 0.1
    result = fitted(X, doses, statistic="order_restricted")
    assert list(result.extra["profile"]) == ["rising", "peak at low", ""]


def test_clear_simulated_profiles_are_recovered():
    adata = at.datasets.make_time_course(n_genes=200, effect=30, random_state=0)
    result = fitted(adata, "time", at.BayesianAllocator, statistic="order_restricted")
    is_true = adata.var["is_true"].to_numpy()
    assert result.rejected[is_true].all()
    assert list(result.extra["profile"][is_true]) == list(adata.var["profile"][is_true])
