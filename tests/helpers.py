"""Small data sets, and oracles that share no code with the library."""

import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import adaptivetest as at
from benchmarks.audit.verdicts import FARTHEST
from benchmarks.measure import quietly

ALTERNATIVES = ["two-sided", "greater", "less"]
ALLOCATORS = [
    at.BayesianAllocator,
    at.UniformAllocator,
    at.ShortcutAllocator,
    at.ConfidenceIntervalAllocator,
    at.BesagCliffordAllocator,
]
PERMUTATION_TESTS = [*ALLOCATORS, at.WestfallYoungTest]
ESTIMATORS = [
    *PERMUTATION_TESTS,
    at.MonteCarloScoreTest,
    at.AlphaSpendingTest,
    at.PooledPermutationTest,
]


def two_groups(n_per_group=15, n_features=30, n_true=3, effect=3.0, seed=0):
    y = np.repeat([0, 1], n_per_group)
    X = np.random.default_rng(seed).normal(size=(y.size, n_features))
    X[y == 1, :n_true] += effect
    return X, y


def seeded(estimator, **options):
    if "random_state" in estimator().get_params():
        options.setdefault("random_state", 0)
    return estimator(**options)


def fitted(X, y, estimator=at.UniformAllocator, design=None, **options):
    """Return the result of a seeded fit, whatever it warns of."""
    return quietly(seeded(estimator, **options).fit, X, y, **(design or {})).result_


def on_coins(pvalues, estimator=at.BayesianAllocator, seed=0, **options):
    """Return the result of a seeded fit to tests with known p-values."""
    sampler = at.BernoulliSampler(pvalues, random_state=seed)
    return quietly(estimator(random_state=seed, **options).fit_sampler, sampler).result_


def warnings_from(X, y, estimator=at.BayesianAllocator, design=None, **options):
    """Return the text of all warnings of a seeded fit."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seeded(estimator, **options).fit(X, y, **(design or {}))
    return " ".join(str(each.message) for each in caught)


def assert_same_counts(first, second):
    np.testing.assert_array_equal(first.n_extreme, second.n_extreme)
    np.testing.assert_array_equal(first.n_resamples, second.n_resamples)
    np.testing.assert_allclose(first.pvalues_adjusted, second.pvalues_adjusted, rtol=1e-6)
    np.testing.assert_array_equal(first.rejected, second.rejected)


def assert_same_result(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())
    np.testing.assert_equal(vars(first), vars(second))


def assert_none_follows_a_surely_larger(low, high):
    """Check the limits of p-values that are in order, from the best."""
    assert np.all(np.maximum.accumulate(low) <= high)


def assignments(y, strata=None):
    """List every distinct relabelling within strata."""
    y = np.asarray(y)
    strata = np.zeros(len(y)) if strata is None else np.asarray(strata)
    places = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    orders = [sorted(set(itertools.permutations(y[rows].tolist()))) for rows in places]
    for choice in itertools.product(*orders):
        labels = y.copy()
        for rows, order in zip(places, choice, strict=True):
            labels[rows] = list(order)
        yield labels


def n_as_extreme(null, observed, alternative):
    """Count, for resamples × features statistics, with a loose allowance for ties."""
    turn = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    null, observed = (turn(np.clip(values, -1e6, 1e6)) for values in (null, observed))
    return np.sum(null >= observed - 1e-9 * (1 + np.abs(observed)), axis=0)


def brute_force(statistic, X, y, alternative="two-sided", strata=None):
    """Return the extreme counts of ``statistic(X, y)``, and the number of assignments."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        null = np.array([statistic(X, labels) for labels in assignments(y, strata)])
        return n_as_extreme(null, statistic(X, y), alternative), len(null)


def assert_binomial(counts, n, p, level=1e-4):
    """Fail with chance `level` if each count is Binomial(n, p)."""
    low, high = stats.binom.interval(1 - level / np.size(counts), n, p)
    assert np.all((low <= counts) & (counts <= high)), (counts, low, high)


def most_allowed(n, p, level=1e-4):
    """Return the count that Binomial(n, p) exceeds with chance `level` at most."""
    return stats.binom.isf(level, n, p)


def assert_rarely_outside(outside, rounding=0.0):
    """Take the factors by which truths lie outside their 95% intervals."""
    assert outside.max() <= FARTHEST
    assert np.sum(outside > 1 + rounding) <= most_allowed(outside.size, 0.05, level=1e-3)


def assert_intervals_hold(low, high, truths):
    assert_rarely_outside(np.maximum(low / truths, truths / high), rounding=1e-9)
