"""The order of the evidence, in any mix of exact, computed, sampled and bound p-values."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adaptivetest as at
from adaptivetest.decisions._precision import Precision
from adaptivetest.decisions._rank import evidence_order
from tests.helpers import assert_none_follows_a_surely_larger, fitted, quietly


def order_of(low, high, strength):
    low, high = np.array(low, dtype=float), np.array(high, dtype=float)
    calls = SimpleNamespace(rejected=low >= 0, undecided=low < 0)
    precision = Precision(np.sqrt(low * high), low, high, None)
    return evidence_order(calls, precision, np.array(strength, dtype=float))


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_no_feature_follows_one_that_is_surely_larger(seed, n):
    rng = np.random.default_rng(seed)
    high, strength = 10.0 ** -rng.integers(0, 12, n), rng.integers(0, 20, n)
    low = high * rng.choice([0, 0.01, 0.9, 1], n)
    order = order_of(low, high, strength)
    assert sorted(order) == list(range(n))
    assert_none_follows_a_surely_larger(low[order], high[order])
    assert np.all(np.diff(strength[order][low[order] == 0]) <= 0)


def test_a_refined_value_comes_before_weaker_bounds_and_after_stronger_ones():
    low, high = [0, 0, 1e-12, 0, 1e-9, 0], [1e-3, 1e-19, 9e-12, 1e-3, 9e-9, 1e-4]
    assert list(order_of(low, high, strength=[9, 8, 7, 6, 5, 4])) == [0, 1, 2, 3, 4, 5]


def test_one_large_statistic_with_a_large_pvalue_holds_back_no_other():
    low, high = [1e-4, 0, 1e-12, 0, 1e-9], [1e-4, 1e-3, 1e-12, 1e-3, 1e-9]
    order = list(order_of(low, high, strength=[9, 8, 7, 6, 5]))
    assert order.index(1) < order.index(4) < order.index(0)


def assert_the_largest_statistics_lead(result):
    strongest = np.argsort(-np.abs(result.statistic))[:100]
    assert np.sum(result.rank[strongest] <= 200) >= 90
    order = np.argsort(result.rank)
    assert_none_follows_a_surely_larger(result.ci_low[order], result.ci_high[order])


@pytest.mark.parametrize(("name", "statistic"), [("golub", "welch"), ("lobenhofer", "f")])
def test_the_largest_statistics_lead_on_real_data(data, name, statistic):
    result = fitted(*getattr(data, name)(), at.BayesianAllocator, statistic=statistic)
    assert_the_largest_statistics_lead(result)


@pytest.mark.usefixtures("splitting_alone")
def test_they_lead_where_most_discoveries_stay_bounds():
    rng, y = np.random.default_rng(0), np.arange(60) % 2
    X = rng.normal(size=(60, 3000)) + np.outer(y, rng.uniform(1, 3, 3000))
    model = at.BayesianAllocator(random_state=0)
    result = quietly(model.fit, X, y, covariates=rng.normal(size=60)).result_
    assert np.mean(result.pvalue_kind == "bound") > 0.5
    assert np.sum(result.pvalue_kind == "computed") > 20
    assert_the_largest_statistics_lead(result)
