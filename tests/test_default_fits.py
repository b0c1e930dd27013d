"""A default fit may change how it spends its resamples, but not what it finds.

Its p-values stay within the intervals of the last release, and so do its calls where both risks are
low. The stored fits are those of `tests.released_defaults`.
"""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from adaptivetest.tails.pairings._method import PairingDraws, PairingFormula, PairingSeries
from adaptivetest.tails.splitting._method import Splitting
from adaptivetest.tails.subset_sums._method import SubsetSumTails
from adaptivetest.tails.subset_sums.saddlepoint._method import Saddlepoint
from adaptivetest.tails.tables._method import ExactTables
from tests.helpers import most_allowed
from tests.released import STORED
from tests.released_defaults import CASES, COLUMNS, outcome

pytestmark = pytest.mark.xdist_group("default fits")

ROUNDING = 1e-6
MISS_RATE = 0.05
"""The share of old and new 95% intervals that may fail to overlap."""
FARTHEST = 1.5
"""The largest factor between two intervals."""
LOW_RISK = 0.01
LEVEL = 1e-4

DRAWN = {
    PairingDraws: [case for case in CASES if case.startswith(("42 f ", "42 kruskal "))],
    Splitting: ["42 order_restricted copies"],
}
"""Methods that draw, and cases that they answer. One of their intervals can hide a large error."""
NEVER_COUNTED = 1e-3
"""In those cases, smaller p-values are all computed."""
LARGEST_BIAS = 0.05


def stored(case):
    return pd.DataFrame(np.load(STORED / "default_fits_3.npz")[case], columns=COLUMNS)


def refit(case):
    return pd.DataFrame(outcome(case), columns=COLUMNS)


refit_once = functools.cache(refit)


def assert_pvalues_agree(old, new):
    apart = np.fmax(old["ci_low"] / new["ci_high"], new["ci_low"] / old["ci_high"])
    is_exact = (old["ci_low"] == old["ci_high"]) & (new["ci_low"] == new["ci_high"])
    assert np.all(apart[is_exact] <= 1 + ROUNDING), "exact p-values differ"
    assert np.all(apart.dropna() <= FARTHEST), "p-values differ by far"
    n_allowed = most_allowed(apart.count(), MISS_RATE, LEVEL)
    assert np.sum(apart > 1 + ROUNDING) <= n_allowed, "many p-values differ"


def assert_no_bias(cases, fit):
    """Check the mean change of the small p-values' logarithms against its standard error."""
    old, new = (pd.concat(map(each, cases), ignore_index=True) for each in (stored, fit))
    is_small = np.sqrt(old["pvalues"] * new["pvalues"]) < NEVER_COUNTED
    is_used = is_small & (old["ci_low"] > 0) & (new["ci_low"] > 0)
    old, new = (np.log(each.loc[is_used, ["pvalues", "ci_low", "ci_high"]]) for each in (old, new))
    widths = np.hypot(old["ci_high"] - old["ci_low"], new["ci_high"] - new["ci_low"])
    standard_error = np.linalg.norm(widths / (2 * stats.norm.isf(0.025))) / widths.size
    allowed = LARGEST_BIAS + stats.norm.isf(LEVEL) * standard_error
    assert allowed < np.log(1.3), "too few are left to judge"
    assert abs(np.mean(new["pvalues"] - old["pvalues"])) <= allowed, "mean p-values differ"


@pytest.mark.parametrize("case", CASES)
def test_a_default_fit_keeps_its_pvalues_and_its_calls(case):
    old, new = stored(case), refit_once(case)
    estimates = ["statistic", "effect"]
    np.testing.assert_allclose(new[estimates], old[estimates], rtol=ROUNDING, atol=1e-12)
    np.testing.assert_array_equal(new["pvalues"].isna(), old["pvalues"].isna())
    assert_pvalues_agree(old, new)
    is_sure = np.maximum(old["risk"], new["risk"]) <= LOW_RISK
    assert is_sure.mean() > 0.75
    assert 0 < old["rejected"][is_sure].mean() < 1
    np.testing.assert_array_equal(new["rejected"][is_sure], old["rejected"][is_sure])


@pytest.mark.parametrize("method", DRAWN)
def test_the_pvalues_of_a_method_that_draws_keep_their_mean(method):
    assert_no_bias(DRAWN[method], refit_once)


def make_wrong(monkeypatch, method, name, factor):
    """Have a tail method give p-values that are off by a factor, with the errors that it claims."""
    right = getattr(method, name)

    def wrong(*arguments):
        found = right(*arguments)
        if isinstance(found, np.ndarray):
            return np.minimum(factor * found, 1)
        return found._replace(pvalues=np.minimum(factor * found.pvalues, 1))

    monkeypatch.setattr(method, name, wrong)


@pytest.mark.parametrize("factor", [0.7, 1.3])
@pytest.mark.parametrize(
    ("method", "name", "case"),
    [
        (ExactTables, "pvalues", "42 trend plain"),
        (Saddlepoint, "answer", "markers control"),
        (SubsetSumTails, "answer", "42 t plain"),
        (PairingSeries, "answer", "2400 t covariates"),
        (PairingFormula, "answer", "42 t covariates"),
    ],
)
def test_a_tail_method_that_is_wrong_by_30_percent_fails(monkeypatch, method, name, case, factor):
    make_wrong(monkeypatch, method, name, factor)
    with pytest.raises(AssertionError, match="p-values differ"):
        assert_pvalues_agree(stored(case), refit(case))


@pytest.mark.parametrize("factor", [0.7, 1.3])
@pytest.mark.parametrize("method", DRAWN)
def test_a_method_that_draws_is_caught_when_it_is_wrong_by_30_percent(monkeypatch, method, factor):
    make_wrong(monkeypatch, method, "answer", factor)
    with pytest.raises(AssertionError, match="p-values differ"):
        assert_no_bias(DRAWN[method], refit)
