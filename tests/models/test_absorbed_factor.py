"""A factor with many levels is absorbed by group means. Dense indicators give the same answers."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import adaptivetest as at
from adaptivetest.inputs import _indicators
from adaptivetest.inputs._codes import recode
from adaptivetest.inputs._indicators import Factor, sort_keys

N, N_LEVELS = 1200, 60


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    plates = rng.permutation(np.arange(N) % N_LEVELS)
    sheet = pd.DataFrame({"age": rng.normal(size=N), "plate": [f"p{each}" for each in plates]})
    sheet["site"] = np.array(list("abc"))[plates % 3]
    sheet["sex"] = rng.choice(["f", "m"], N)
    sheet["y"] = 1 * (rng.random(N) < rng.uniform(0.2, 0.6, N_LEVELS)[plates])
    sheet["dose"] = rng.choice(["none", "low", "high"], N)
    sheet["pair"] = rng.permutation(np.arange(N) // 2)
    X = rng.gamma(2, size=(N, 8)) + rng.normal(size=(N_LEVELS, 8))[plates]
    X += np.outer(sheet["y"], np.linspace(0, 0.6, 8))
    return X * (rng.random(X.shape) < 0.7), sheet


def both_ways(monkeypatch, fit):
    """Return the result and the warnings, with the factor absorbed and with dense indicators."""
    found = []
    for n_levels in N_LEVELS // 2, np.inf:
        monkeypatch.setattr(_indicators, "_MANY_LEVELS", n_levels)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found.append((fit(), [str(each.message) for each in caught]))
    return found


def test_statistics_and_effects_are_those_of_least_squares(study):
    X, sheet = study
    covariates = ["age", "plate"]
    result = at.BayesianAllocator().fit(X, "y", covariates=covariates, strata="sex", data=sheet)
    columns = pd.get_dummies(sheet[["y", "sex", *covariates]], drop_first=True, dtype=float)
    fits = [sm.OLS(x, sm.add_constant(columns)).fit() for x in X.T]
    np.testing.assert_allclose(result.result_.statistic, [each.tvalues["y"] for each in fits])
    np.testing.assert_allclose(result.result_.effect, [each.params["y"] for each in fits])
    np.testing.assert_allclose(result.result_.effect_se, [each.bse["y"] for each in fits])


DESIGNS = {
    "alone": ("y", {"covariates": "plate"}),
    "among others, with strata": ("y", {"covariates": ["age", "plate"], "strata": "sex"}),
    "nested in strata": ("y", {"covariates": ["plate", "age"], "strata": "site"}),
    "nested in an earlier covariate": ("y", {"covariates": ["site", "plate", "sex"]}),
    "before a redundant covariate": ("y", {"covariates": ["plate", "site"]}),
    "with more strata than levels": ("y", {"covariates": "plate", "strata": "pair"}),
    "F": ("dose", {"covariates": ["plate", "age"]}),
    "a formula": ("~ plate + sex + age", {}),
}


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("design", DESIGNS)
def test_counts_and_warnings_are_those_of_dense_indicators(study, monkeypatch, design, container):
    (X, sheet), (y, arguments) = study, DESIGNS[design]
    test = at.UniformAllocator(n_resamples=200, random_state=0)

    def fit():
        return test.fit(container(X), y, **arguments, data=sheet).result_, test._tally.fingerprint

    ((absorbed, own), own_words), ((dense, fingerprint), words) = both_ways(monkeypatch, fit)
    assert (own, own_words) == (fingerprint, words)
    np.testing.assert_array_equal(absorbed.n_extreme, dense.n_extreme)
    np.testing.assert_allclose(absorbed.statistic, dense.statistic)


OTHER_FITS = {
    "tails": lambda: at.BayesianAllocator(random_state=0),
    "matched": lambda: at.BayesianAllocator(match_covariates=True, random_state=0),
    "missing values": lambda: at.BayesianAllocator(nan_policy="omit", random_state=0),
    "units": lambda: at.BayesianAllocator(random_state=0),
    "pooled": lambda: at.PooledPermutationTest(n_resamples=50, random_state=0),
    "maxT": lambda: at.WestfallYoungTest(n_resamples=200, random_state=0),
    "score test": lambda: at.MonteCarloScoreTest(n_resamples=200, random_state=0),
    "many targets": lambda: at.MultiTargetTest(at.BayesianAllocator(random_state=0), reference=0),
}


@pytest.mark.parametrize("name", OTHER_FITS)
def test_other_fits_agree_within_their_intervals(study, monkeypatch, name):
    (X, sheet), design = study, {"covariates": ["plate", "age"]}
    if name == "missing values":
        X[:20, ::2] = np.nan
    if name == "units":
        X, sheet = np.vstack([X, X[::-1] / 4]), pd.concat([sheet, sheet], ignore_index=True)
        design["units"] = np.arange(2 * N) % N
    (absorbed, _), (dense, _) = both_ways(
        monkeypatch, lambda: OTHER_FITS[name]().fit(X, "y", **design, data=sheet).result_
    )
    np.testing.assert_allclose(absorbed.statistic, dense.statistic)
    assert np.all(absorbed.ci_low <= dense.ci_high * (1 + 1e-9))
    assert np.all(dense.ci_low <= absorbed.ci_high * (1 + 1e-9))


def test_a_feature_that_the_factor_explains_is_not_tested(study):
    X, sheet = study
    X[:, 0] = 1e3 + pd.factorize(sheet["plate"])[0] / 7
    with pytest.warns(UserWarning, match="1 feature without a statistic"):
        result = at.BayesianAllocator().fit(X, "y", covariates="plate", data=sheet).result_
    assert list(result.tested) == [False] + [True] * 7


def test_memory_does_not_grow_with_the_levels():
    rng, n, n_levels = np.random.default_rng(0), 10_000, 1000
    y, plates = rng.integers(2, size=n), pd.Categorical(rng.integers(n_levels, size=n))
    X, test = rng.normal(size=(n, 4)) + np.outer(y, [0, 0, 0, 0.12]), at.BayesianAllocator()
    for _ in range(2):  # The first fit may compile.
        tracemalloc.start()
        test.set_params(random_state=0).fit(X, y, covariates=plates)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert test.result_.pvalue_kind[3] == "computed"
    assert peak < n * n_levels * 8 / 4


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(0, 3))
def test_sort_keys_order_the_rows_as_all_columns_do(seed, n_before, n_after):
    rng = np.random.default_rng(seed)
    before, after = (rng.integers(rng.integers(2, 4), size=(N, k)) for k in (n_before, n_after))
    columns = np.hstack([before, np.eye(N_LEVELS)[rng.integers(N_LEVELS, size=N), 1:], after])
    matrix = sparse.csc_array(columns)
    assert Factor.largest_in(matrix) is not None
    np.testing.assert_array_equal(recode(np.column_stack(sort_keys(matrix))), recode(columns))


def test_no_tail_method_makes_dense_columns_that_are_too_large(study, monkeypatch):
    monkeypatch.setattr("adaptivetest.tails.pairings._method._MOST_BYTES", 2**20)
    monkeypatch.setattr("adaptivetest.models._linear.covariate_basis", None)
    X, sheet = study
    X[:, 0] += 0.4 * (sheet["dose"] == "high")
    result = at.BayesianAllocator(random_state=0).fit(X, "dose", covariates="plate", data=sheet)
    assert set(result.result_.pvalue_kind) <= {"sampled", "bound"}
    assert result.result_.rejected[0]
