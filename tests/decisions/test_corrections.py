import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from adaptivetest.decisions._corrections import _METHODS, Correction


def mixture(seed, n_tests):
    rng = np.random.default_rng(seed)
    return rng.random(n_tests) ** rng.choice([1, 8], size=n_tests)


@pytest.mark.parametrize("method", _METHODS)
@given(seed=st.integers(0, 2**32), n_tests=st.integers(1, 60), alpha=st.floats(0.001, 0.5))
def test_the_threshold_gives_the_calls_of_statsmodels(method, seed, n_tests, alpha):
    pvalues, correction = mixture(seed, n_tests), Correction(method, alpha)
    expected = correction.adjust(pvalues) <= alpha
    np.testing.assert_array_equal(pvalues <= correction.threshold(pvalues), expected)


def test_benjamini_hochberg_equals_scipy():
    pvalues = mixture(0, 200)
    adjusted = Correction("fdr_bh", 0.05).adjust(pvalues)
    np.testing.assert_allclose(adjusted, stats.false_discovery_control(pvalues))


def test_storey_scales_benjamini_hochberg_by_pi0():
    pvalues = np.array([0.001, 0.002, 0.01, 0.02, 0.1, 0.2, 0.3, 0.5, 0.6, 0.7])
    storey = Correction("storey", 0.05)
    assert storey.pi0(pvalues) == pytest.approx(3 / 5)
    np.testing.assert_allclose(storey.adjust(pvalues), 0.6 * stats.false_discovery_control(pvalues))


@pytest.mark.parametrize(("largest", "pi0"), [(0.89, 0.9), (0.4, 0.02)])
def test_storey_has_a_usable_pi0_without_large_pvalues(largest, pi0):
    pvalues = np.linspace(0.001, largest, 100)
    assert Correction("storey", 0.05).pi0(pvalues) == pytest.approx(pi0)
