import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import adaptivetest as at
from tests.helpers import (
    ALLOCATORS,
    ALTERNATIVES,
    assert_binomial,
    assert_same_counts,
    brute_force,
    fitted,
)
from tests.oracles import CASES, NUMBERS, THREE, TIMES, TWO, tied_data

each_statistic = pytest.mark.parametrize("name", CASES)
SIDES = [
    (name, side) for name, case in CASES.items() for side in ALTERNATIVES[: 3 if case[2] else 1]
]


@pytest.mark.parametrize("resampling", ["permutation", "bootstrap"])
@each_statistic
def test_the_observed_statistic_equals_its_oracle(name, resampling):
    oracle, y, _ = CASES[name]
    y = np.tile(y, 4)
    X = tied_data(y.size)
    result = fitted(X, y, statistic=name, resampling=resampling, n_resamples=9)
    np.testing.assert_allclose(result.statistic, oracle(X, y), atol=1e-9)


@pytest.mark.parametrize(("name", "alternative"), SIDES)
def test_enumeration_equals_brute_force_on_tied_data(name, alternative):
    oracle, y, _ = CASES[name]
    X = tied_data(y.size)
    n_extreme, n_assignments = brute_force(oracle, X, y, alternative)
    for matrix in X, sparse.csr_array(X), X + 1e9, X * 1e-12:
        result = fitted(matrix, y, statistic=name, alternative=alternative)
        np.testing.assert_array_equal(result.n_extreme, n_extreme)
        np.testing.assert_array_equal(result.pvalues, n_extreme / n_assignments)


@pytest.mark.parametrize("independent", [False, True])
@each_statistic
def test_sampled_counts_follow_the_exact_pvalues(name, independent):
    y = CASES[name][1]
    X, options = tied_data(y.size), {"statistic": name, "independent": independent}
    sampled = fitted(X, y, exact=False, n_resamples=50_000, **options)
    assert_binomial(sampled.n_extreme, 50_000, fitted(X, y, **options).pvalues)


def test_independent_resamples_differ_between_equal_features():
    X, y = np.repeat(tied_data(40)[:, :1], 20, axis=1), np.tile(TWO, 5)
    assert len(set(fitted(X, y).n_extreme)) == 1
    assert len(set(fitted(X, y, independent=True).n_extreme)) > 10


@pytest.mark.parametrize("resampling", ["permutation", "bootstrap"])
@pytest.mark.parametrize("estimator", ALLOCATORS)
@each_statistic
def test_every_allocator_finds_an_effect_alike_in_dense_and_sparse(name, estimator, resampling):
    y = np.tile(CASES[name][1], 12)
    X = np.random.default_rng(0).poisson(0.2, (y.size, 8)).astype(np.float32)
    X[:, 0] += 5 * (y["time"] < 5 if name == "logrank" else y / y.max())
    options = {"statistic": name, "resampling": resampling}
    result = fitted(X, y, estimator, **options)
    assert result.rejected[0]
    assert_same_counts(fitted(sparse.csc_array(X), y, estimator, **options), result)


@each_statistic
def test_sparse_input_is_never_made_dense(name):
    y = np.tile(CASES[name][1], 300)
    rng = np.random.default_rng(0)  # Given a seed, SciPy would shuffle every place of the matrix.
    X = sparse.random_array((y.size, 20_000), density=0.002, format="csr", random_state=rng)
    fitted(X[:, :50], y, statistic=name, n_resamples=64)
    tracemalloc.start()
    fitted(X, y, statistic=name, n_resamples=64)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * np.prod(X.shape) / 10


@each_statistic
def test_omitting_is_testing_the_samples_that_are_there(name):
    y = np.tile(CASES[name][1], 3)
    X = tied_data(y.size).copy()
    X[[3, 9], 0] = X[[3, 9], 1] = X[5, 2] = np.nan
    for matrix in X, sparse.csr_array(X):
        result = fitted(matrix, y, statistic=name, nan_policy="omit", n_resamples=999)
        for column, x in enumerate(X.T[:4]):
            there = ~np.isnan(x)
            alone = fitted(x[there, None], y[there], statistic=name, n_resamples=999)
            assert result.n_extreme[column] == alone.n_extreme[0]
            assert result.statistic[column] == pytest.approx(alone.statistic[0])


@pytest.mark.parametrize("name", ["t", "welch", "wilcoxon", "f", "order_restricted"])
def test_a_feature_that_lacks_a_group_is_not_tested(name):
    X = tied_data(8).copy()
    X[TWO == 1, 0] = np.nan
    assert list(fitted(X[:, :2], TWO, statistic=name, nan_policy="omit").tested) == [False, True]


@pytest.mark.parametrize(
    ("y", "name"),
    [
        (TWO[:7], "t"),
        (THREE, "f"),
        (np.array(list("abc"))[THREE], "f"),
        (NUMBERS, "pearson"),
        (np.array([61, 35, 48, 52, 70, 35, 44]), "pearson"),
        (TIMES, "logrank"),
        (pd.DataFrame(TIMES), "logrank"),
    ],
)
def test_auto_chooses_by_the_target_and_records_it(y, name):
    assert fitted(tied_data(7), y).extra["statistic"] == name


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (THREE, {"statistic": "t"}, "two groups.*Use 'f' or 'kruskal'"),
        (NUMBERS, {"statistic": "f"}, "continuous.*'pearson'"),
        (np.array(list("abc"))[THREE], {"statistic": "order_restricted"}, "ordered categorical"),
        (np.array(list("abc"))[THREE], {"statistic": "pearson"}, "target of numbers"),
        (TIMES, {"statistic": "spearman"}, "Use 'logrank'"),
        (THREE, {"statistic": "logrank"}, "survival times"),
        (THREE, {"alternative": "less"}, "has no sign"),
        (pd.DataFrame({"status": THREE, "time": THREE}), {}, "'event' and 'time'"),
        (pd.DataFrame({"event": THREE, "time": THREE}), {}, "1 or True for an event"),
        (pd.DataFrame({"event": 0, "time": THREE}), {}, "at least one event"),
    ],
)
def test_a_target_that_does_not_fit_is_explained(y, options, message):
    with pytest.raises(ValueError, match=message):
        at.BayesianAllocator(**options).fit(tied_data(7), y)


def test_ages_are_numbers_and_cluster_numbers_are_groups():
    X, index = tied_data(120), np.arange(120)
    assert fitted(X, 20 + index % 40).extra["statistic"] == "pearson"
    assert fitted(X, index % 40).extra["statistic"] == "f"
    assert (
        fitted(X, 20 + index // 12, design={"units": index // 12}).extra["statistic"] == "pearson"
    )


def test_unordered_categories_of_numbers_are_in_numeric_order():
    dose = pd.Categorical([0, 5, 10, 20] * 5, [10, 0, 20, 5])
    result = fitted(np.array(dose, float)[:, None], dose, statistic="spearman")
    assert result.statistic[0] == pytest.approx(1)
