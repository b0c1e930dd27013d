"""When the Bayesian allocator asks for tails, and what it makes of them."""

import numpy as np
import pytest

import adaptivetest as at
from adaptivetest.engine._tiles import Tiles
from adaptivetest.tails._computed import Computed
from tests.helpers import ESTIMATORS, assert_same_result, fitted, quietly, two_groups

X, Y = two_groups(n_per_group=20, n_features=200, n_true=10, effect=2)


def kinds(**options):
    result = fitted(X, Y, at.BayesianAllocator, **options)
    return set(result.pvalue_kind[result.rejected])


@pytest.mark.parametrize("options", [{}, {"n_resamples": 2000, "tails": True}])
def test_they_are_on_by_default_or_if_asked_for(options):
    assert kinds(**options) <= {"computed", "exact"}


@pytest.mark.parametrize(
    "options",
    [{"tails": False}, {"n_resamples": 2000}, {"exact": False}, {"resampling": "bootstrap"}],
)
def test_they_are_otherwise_off(options):
    assert kinds(**options) <= {"sampled", "bound"}


@pytest.mark.parametrize("options", [{"exact": True}, {"resampling": "bootstrap"}])
def test_asking_where_they_cannot_take_effect_is_refused(options):
    with pytest.raises(ValueError, match="tails=True cannot take effect"):
        at.BayesianAllocator(tails=True, **options).fit(X, Y)


def test_a_sampler_has_none():
    with pytest.raises(ValueError, match="tails=True cannot take effect"):
        at.BayesianAllocator(tails=True).fit_sampler(at.BernoulliSampler([0.5]))


def test_a_value_that_the_counts_contradict_is_dropped(monkeypatch):
    def far_too_large(self, features, *arguments):
        return Computed(np.full(features.size, 0.6), np.full(features.size, 0.01))

    monkeypatch.setattr(Tiles, "compute", far_too_large)
    result = fitted(X, Y, at.BayesianAllocator)
    assert result.rejected[:10].all()
    assert result.pvalues[:10].max() < 0.003


def test_the_error_of_a_value_on_the_threshold_is_a_risk():
    X, y = two_groups(n_per_group=50, n_features=1, n_true=1, effect=1)
    pvalue = fitted(X, y, at.BayesianAllocator).pvalues[0]
    result = fitted(X, y, at.BayesianAllocator, alpha=pvalue, correction="none")
    assert result.ci_low[0] < result.pvalues[0] < result.ci_high[0]
    assert 0 < result.risk[0] <= 0.5
    assert result.expected_errors == result.risk[0]


def test_a_warm_start_may_turn_them_on_and_off():
    model = at.BayesianAllocator(tails=False, warm_start=True, random_state=0)
    seen = [
        "computed" in quietly(model.set_params(tails=tails).fit, X, Y).result_.pvalue_kind
        for tails in (False, True, False)
    ]
    assert seen == [False, True, False]


@pytest.mark.parametrize("statistic", ["t", "welch"])
def test_threads_change_nothing(statistic):
    X, y = two_groups(n_per_group=100, n_features=700, n_true=400, effect=0.6)
    first, second = (
        fitted(X, y, at.BayesianAllocator, statistic=statistic, n_jobs=n) for n in (1, 2)
    )
    assert_same_result(first, second)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_says_what_kind_its_pvalues_are(estimator):
    result = fitted(np.c_[X[:, :20] + 2 * Y[:, None] * (np.arange(20) < 5), Y * 0], Y, estimator)
    best, worst = np.nanargmin(result.pvalues), np.nanargmax(result.pvalues)
    expected = {
        at.BayesianAllocator: ["exact", "sampled"],
        at.MonteCarloScoreTest: ["asymptotic"] * 2,
        at.AlphaSpendingTest: ["asymptotic"] * 2,
    }.get(estimator, ["bound", "sampled"])
    assert list(result.pvalue_kind[[best, worst, -1]]) == [*expected, ""]
    if expected[0] == "bound":
        assert "<" in str(result).partition("Top features")[2]
        assert "&lt;" in result._repr_html_().partition("<table")[2]
