import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

import adaptivetest as at
from adaptivetest.decisions._corrections import _METHODS, Correction
from adaptivetest.decisions._intervals import clopper_pearson
from tests.helpers import fitted, on_coins, quietly, two_groups

GUO = at.ConfidenceIntervalAllocator
SEEDS = st.integers(0, 2**31)


def rejections(pvalues, method="fdr_bh", alpha=0.05):
    return Correction(method, alpha).adjust(pvalues) <= alpha


def limits(a, n, tail=0.005):
    return np.nan_to_num(stats.beta.ppf(tail, a, n - a + 1)), np.nan_to_num(
        stats.beta.isf(tail, a + 1, n - a), nan=1
    )


class Tape:
    """Fixed resamples, with a record of the counts after each request."""

    def __init__(self, seed, n_tests=40, length=2000):
        rng = np.random.default_rng(seed)
        pvalues = rng.random(n_tests) ** rng.choice([1, 10], n_tests)
        self.totals = np.cumsum(rng.random((n_tests, length + 1)) < pvalues[:, None], axis=1)
        self.totals -= self.totals[:, :1].copy()
        self.n_tests, self.n, self.log = n_tests, np.zeros(n_tests, dtype=int), []

    def draw(self, tests, n):
        before = self.totals[tests, self.n[tests]]
        self.n[tests] += n
        self.log.append((tests, self.totals[np.arange(self.n_tests), self.n], self.n.copy()))
        return self.totals[tests, self.n[tests]] - before


def run(tape, **options):
    return quietly(GUO(max_resamples=2000, random_state=0, **options).fit_sampler, tape).result_


@pytest.mark.parametrize("method", _METHODS)
@given(seed=SEEDS)
def test_propositions_1_and_2_calls_on_the_limits_enclose_the_calls(method, seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([125, 500, 2000], 50)
    a = rng.binomial(n, rng.random(50) ** rng.choice([1, 12], 50))
    low, high = clopper_pearson(a, n, 0.99)
    between = rejections(rng.uniform(low, high), method)
    assert np.all(rejections(high, method) <= between)
    assert np.all(between <= rejections(low, method))


@given(SEEDS)
def test_theorem_1_i_no_stage_takes_back_a_decision(seed):
    run(tape := Tape(seed))
    lows, highs = zip(*(limits(a, n) for _, a, n in tape.log), strict=True)
    rejected = np.array([rejections(high) for high in highs], dtype=int)
    accepted = np.array([~rejections(low) for low in lows], dtype=int)
    assert np.all(np.diff(rejected, axis=0) >= 0)
    assert np.all(np.diff(accepted, axis=0) >= 0)


@given(SEEDS)
def test_theorem_1_ii_calls_are_those_of_the_full_run_if_the_intervals_cover(seed):
    result = run(tape := Tape(seed))
    full = (tape.totals[:, -1] + 1) / 2001
    low, high = limits(result.n_extreme, result.n_resamples)
    assume(np.all((low <= full) & (full <= high)))
    np.testing.assert_array_equal(result.rejected, rejections(full))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"correction": "storey"},
        {"correction": "simes-hochberg"},
        {"simultaneous": True},
        {"alpha_accept": 0.1, "alpha_reject": 0.02},
    ],
)
@given(seed=SEEDS)
def test_each_stage_goes_on_with_exactly_the_undecided(options, seed):
    run(tape := Tape(seed), **options)
    method = options.get("correction", "fdr_bh")
    following = [tests for tests, _, _ in tape.log[1:]] + [[]]
    for (tests, a, n), expected in zip(tape.log, following, strict=True):
        low, high = limits(a, n, 0.005 / (40 if "simultaneous" in options else 1))
        is_open = rejections(low, method, options.get("alpha_accept", 0.05))
        is_open &= ~rejections(high, method, options.get("alpha_reject", 0.05))
        if n.max() < 2000:
            np.testing.assert_array_equal(tests[is_open[tests]], expected)


@pytest.mark.parametrize("resampling", ["permutation", "bootstrap"])
def test_resamples_are_a_prefix_of_the_uniform_allocators(resampling):
    X, y = two_groups(n_features=200, n_true=60, effect=1)
    result = fitted(X, y, GUO, max_resamples=2000, resampling=resampling)
    assert set(result.n_resamples) == {125, 250, 500, 1000, 2000}
    for n in set(result.n_resamples):
        uniform, stopped = (
            fitted(X, y, n_resamples=n, resampling=resampling),
            result.n_resamples == n,
        )
        np.testing.assert_array_equal(result.n_extreme[stopped], uniform.n_extreme[stopped])


@pytest.mark.parametrize(
    ("options", "stages"),
    [
        ({"schedule": [10, 70, 70, 900]}, {10, 70, 900}),
        ({"schedule": 3, "min_resamples": 100, "max_resamples": 1000}, {100, 300, 900, 1000}),
    ],
)
def test_any_schedule(options, stages):
    assert set(on_coins(np.linspace(0, 1, 500) ** 4, GUO, **options).n_resamples) == stages


def test_limits_beside_a_listed_schedule_are_refused():
    with pytest.raises(ValueError, match="max_resamples=500 cannot take effect"):
        on_coins([0.5], GUO, schedule=[10, 20], max_resamples=500)
