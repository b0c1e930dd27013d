import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adaptivetest as at
from adaptivetest.decisions._intervals import clopper_pearson
from tests.helpers import fitted, two_groups


@pytest.fixture(scope="module")
def result():
    X, y = two_groups(n_true=10, effect=np.linspace(6, 2, 10))
    X[:, -1] = 0.1
    return fitted(pd.DataFrame(X).add_prefix("gene"), y, at.BayesianAllocator, tails=False)


def test_the_frame_has_the_documented_columns_in_input_order(result):
    frame = result.to_frame()
    assert " ".join(frame.columns) == (
        "statistic pvalues pvalues_adjusted rejected undecided risk ci_low ci_high n_extreme "
        "n_resamples exact tested rank pvalue_kind effect effect_se mean"
    )
    assert list(frame.index[:2]) == ["gene0", "gene1"]
    frame.iloc[0, 0] = 0
    assert result.statistic[0] != 0


def test_a_result_cannot_be_changed_even_after_pickling(result):
    for each in result, pickle.loads(pickle.dumps(result)):
        with pytest.raises(dataclasses.FrozenInstanceError):
            each.alpha = 0.5
        with pytest.raises(ValueError, match="read-only"):
            each.pvalues[0] = 0


def test_intervals_equal_scipy(result):
    for row in result.to_frame().query("tested").itertuples():
        interval = stats.binomtest(row.n_extreme, row.n_resamples).proportion_ci()
        np.testing.assert_allclose((row.ci_low, row.ci_high), interval, atol=1e-10)


def test_rank_orders_pvalues_at_the_floor_by_their_statistic(result):
    assert sorted(result.rank) == list(range(1, 31))
    assert result.rank[-1] == 30
    assert result.rank[result.rejected].max() == result.rejected.sum()
    floor = np.flatnonzero(result.tested & (result.n_extreme == 0))
    assert floor.size >= 10
    assert np.all(np.diff(result.statistic[floor[np.argsort(result.rank[floor])]]) < 0)


def test_the_threshold_separates_the_calls(result):
    np.testing.assert_array_equal(result.rejected, result.pvalues <= result.threshold)


def test_the_summary_gives_the_calls_in_words(result):
    text = str(result)
    assert f"{result.rejected.sum()} of 29 at a false discovery rate of 5%" in text
    assert "Not tested:  1" in text
    assert result.feature_names[result.rank == 1][0] in text


def test_the_recorded_seed_repeats_an_unseeded_run():
    X, y = two_groups()
    first = fitted(X, y, at.BayesianAllocator, random_state=None)
    again = fitted(X, y, at.BayesianAllocator, random_state=first.seed)
    pd.testing.assert_frame_equal(first.to_frame(), again.to_frame())


@pytest.mark.parametrize("n", [600, 9999, 10**5])
def test_the_intervals_of_many_counts_equal_scipy(n):
    a = np.unique(np.r_[np.arange(300), np.linspace(0, n, 600).astype(int), n - np.arange(5)])
    low, high = clopper_pearson(a, np.full(a.size, n), 0.95)
    np.testing.assert_allclose(low[1:], stats.beta.ppf(0.025, a, n - a + 1)[1:], rtol=1e-9)
    np.testing.assert_allclose(high[:-1], stats.beta.ppf(0.975, a + 1, n - a)[:-1], rtol=1e-9)
    assert (low[0], high[-1]) == (0, 1)
