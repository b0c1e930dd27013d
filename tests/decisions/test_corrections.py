import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from adaptivetest.decisions._corrections import _METHODS, Correction
from tests.helpers import ALLOCATORS, fitted


def mixture(seed, n_tests):
    rng = np.random.default_rng(seed)
    return rng.random(n_tests) ** rng.choice([1, 8], size=n_tests)


@pytest.mark.parametrize("method", _METHODS)
@given(seed=st.integers(0, 2**32), n_tests=st.integers(1, 60), alpha=st.floats(0.001, 0.5))
def test_the_threshold_gives_the_calls_of_statsmodels(method, seed, n_tests, alpha):
    pvalues, correction = mixture(seed, n_tests), Correction(method, alpha)
    expected = correction.adjust(pvalues) <= alpha
    np.testing.assert_array_equal(pvalues <= correction.threshold(pvalues), expected)


@pytest.mark.parametrize("method", ["fdr_bh", "holm"])
def test_adjusted_pvalues_equal_statsmodels(method):
    pvalues = mixture(0, 200)
    adjusted = Correction(method, 0.05).adjust(pvalues)
    np.testing.assert_allclose(adjusted, multipletests(pvalues, method=method)[1])


def test_storey_scales_benjamini_hochberg_by_pi0():
    pvalues = np.array([0.001, 0.002, 0.01, 0.02, 0.1, 0.2, 0.3, 0.5, 0.6, 0.7])
    storey = Correction("storey", 0.05)
    assert storey.pi0(pvalues) == pytest.approx(3 / 5)
    np.testing.assert_allclose(storey.adjust(pvalues), 0.6 * stats.false_discovery_control(pvalues))


@pytest.mark.parametrize(("largest", "pi0"), [(0.89, 0.9), (0.4, 0.02)])
def test_storey_has_a_usable_pi0_without_large_pvalues(largest, pi0):
    pvalues = np.linspace(0.001, largest, 100)
    assert Correction("storey", 0.05).pi0(pvalues) == pytest.approx(pi0)


@pytest.mark.parametrize("method", ["bonferroni", "holm", "fdr_bh", "simes-hochberg", "hommel"])
@given(n_tests=st.integers(1, 40), n_assignments=st.integers(41, 2000))
def test_a_pvalue_on_its_threshold_is_a_discovery(method, n_tests, n_assignments):
    pvalues, alpha = np.r_[1 / n_assignments, np.ones(n_tests - 1)], n_tests / n_assignments
    correction = Correction(method, alpha)
    assert correction.adjust(pvalues)[0] <= alpha < correction.adjust(pvalues * (1 + 1e-9))[0]


@pytest.mark.parametrize("estimator", ALLOCATORS)
def test_an_enumerated_pvalue_on_the_threshold_is_rejected(estimator):
    x = np.arange(6.0)
    result = fitted(np.c_[x, -x, -x], x > 2, estimator, alternative="greater", alpha=0.15)
    assert list(result.rejected) == list(result.pvalues_adjusted <= 0.15) == [True, False, False]
