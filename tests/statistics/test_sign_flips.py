import itertools

import numpy as np
import pytest
from scipy import sparse, stats

import adaptivetest as at
from tests.helpers import ALTERNATIVES, PERMUTATION_TESTS, assert_same_counts, fitted, n_as_extreme

X = np.random.default_rng(0).normal(np.linspace(-1, 1, 8), size=(11, 8))
TIED = np.random.default_rng(1).integers(-2, 4, (10, 8)) / 10


def signed_ranks(X):
    return np.sign(X) * (stats.rankdata(np.abs(X), axis=0) - np.sum(X == 0, axis=0))


def all_flips(values):
    return np.array(list(itertools.product([-1, 1], repeat=len(values)))) @ values


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_exact_pvalues_equal_scipy(alternative):
    result = fitted(X, None, statistic="signed_rank", alternative=alternative)
    expected = stats.wilcoxon(X, alternative=alternative, method="exact")
    np.testing.assert_allclose(result.pvalues, expected.pvalue)

    result = fitted(X, None, statistic="one_sample", alternative=alternative)
    options = {"permutation_type": "samples", "alternative": alternative}
    np.testing.assert_allclose(
        result.pvalues, stats.permutation_test([X], np.mean, **options).pvalue
    )
    np.testing.assert_allclose(result.statistic, stats.ttest_1samp(X, 0).statistic)
    np.testing.assert_allclose(result.effect, X.mean(axis=0))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("estimator", PERMUTATION_TESTS)
@pytest.mark.parametrize("statistic", ["one_sample", "signed_rank"])
def test_zeros_and_ties_equal_brute_force(statistic, estimator, form):
    values = TIED if statistic == "one_sample" else signed_ranks(TIED)
    expected = n_as_extreme(all_flips(values), values.sum(axis=0), "two-sided")
    result = fitted(form(TIED), None, estimator, statistic=statistic, exact=True)
    np.testing.assert_array_equal(result.n_extreme, expected)


def test_max_t_equals_brute_force():
    scaled = X / np.linalg.norm(X, axis=0)
    maxima, best = np.abs(all_flips(scaled)).max(axis=1), np.abs(scaled.sum(axis=0)).max()
    result = fitted(X, None, at.WestfallYoungTest, statistic="one_sample")
    assert result.pvalues_adjusted.min() == np.mean(maxima >= best - 1e-12)


def test_small_pvalues_are_computed():
    x = np.random.default_rng(2).normal(1, 1, (45, 5))
    result = fitted(x, None, at.BayesianAllocator, statistic="signed_rank")
    np.testing.assert_allclose(result.pvalues, stats.wilcoxon(x, method="exact").pvalue, rtol=0.02)


@pytest.mark.parametrize("statistic", ["one_sample", "signed_rank"])
def test_pairs_are_tested_by_their_differences_whatever_the_rounding(statistic):
    before, order = np.arange(80).reshape(10, 8) / 10, np.random.default_rng(3).permutation(20)
    both, y = np.vstack([before, before + TIED])[order], order // 10
    both[0, 0], differences = np.nan, TIED.copy()
    differences[order[0] % 10, 0] = np.nan
    options = {"statistic": statistic, "nan_policy": "omit"}
    paired = fitted(both, y, design={"strata": order % 10}, **options)
    expected = fitted(differences, None, **options)
    assert_same_counts(paired, expected)
    np.testing.assert_allclose(paired.effect, expected.effect, atol=1e-12)


def test_units_count_by_their_means():
    result = fitted(TIED, None, design={"units": np.arange(10) // 2}, statistic="one_sample")
    assert_same_counts(result, fitted(TIED[::2] + TIED[1::2], None, statistic="one_sample"))


@pytest.mark.parametrize(
    ("y", "design", "message"),
    [
        (np.arange(10) % 2, None, "without y. Or pass pairs as strata"),
        (None, {"strata": np.arange(10) % 2}, "strata only as pairs"),
        (None, {"covariates": np.arange(10)}, "neither covariates"),
    ],
)
def test_other_designs_are_refused(y, design, message):
    with pytest.raises(ValueError, match=message):
        fitted(TIED, y, design=design, statistic="signed_rank")


def test_ties_survive_the_subtraction_of_large_paired_values():
    rng = np.random.default_rng(0)
    before, change = rng.integers(1200, 1400, (10, 200)), rng.integers(-3, 6, (10, 200))
    signs = np.array(list(itertools.product([1, -1], repeat=10)))
    exact = np.mean(np.abs(signs @ change) >= np.abs(change.sum(axis=0)), axis=0)
    X, y = np.vstack([before, before + change]) / 10, np.repeat([0, 1], 10)
    design = {"strata": np.tile(np.arange(10), 2)}
    result = fitted(X, y, at.BayesianAllocator, design, statistic="one_sample")
    np.testing.assert_allclose(result.pvalues, exact)
