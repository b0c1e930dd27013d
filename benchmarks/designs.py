"""Designs that can mislead: their error rates, and how often a warning is a false alarm."""

import itertools
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import adaptivetest as at

from .measure import quietly, show


def donors(rng, factor, n_cases=8, n_controls=8, spread=0.3, n_true=0, n_genes=300):
    """Return cells of donors, of whom the cases have `factor` times as many."""
    is_case = np.arange(n_cases + n_controls) < n_cases
    sizes = np.ceil(10 * np.where(is_case, factor, 1) * rng.lognormal(0, spread, is_case.size))
    donor = np.repeat(np.arange(is_case.size), sizes.astype(int))
    rates = np.exp(rng.uniform(-5, 0, n_genes))
    fold = np.where(np.outer(is_case[donor], np.arange(n_genes) < n_true), 3, 1)
    return np.log1p(rng.poisson(rates * fold)), is_case[donor], donor


def fit(X, y, design=None, estimator=at.BayesianAllocator, **options):
    return quietly(estimator(random_state=0, **options).fit, X, y, **(design or {})).result_


def unit_sizes(seed, factor, n_cases, statistic):
    rng, row = np.random.default_rng(seed), {}
    for n_true in 0, 60:
        X, y, donor = donors(rng, factor, n_cases, 16 - n_cases, n_true=n_true)
        for option in "auto", False:
            result = fit(X, y, {"units": donor}, statistic=statistic, match_units=option)
            if n_true:
                row[f"power, {option}"] = result.rejected[:n_true].mean()
            else:
                row[f"any false, {option}"] = result.rejected.any()
                row.setdefault("matched", "matching" in result.extra)
    return row


def score_test(seed, n_cases):
    rng = np.random.default_rng(seed)
    G, y = rng.binomial(2, rng.uniform(0.005, 0.1, 300), (1000, 300)), np.arange(1000) < n_cases
    options = {"estimator": at.MonteCarloScoreTest, "n_resamples": 999}
    return {name: fit(G, y, variance=name, **options).rejected.any() for name in VARIANCES}


def unequal_variances(seed):
    y = np.repeat([0, 1], [40, 10])
    X = np.random.default_rng(seed).normal(size=(50, 1000)) * np.where(y, 2, 1)[:, None]
    X[y == 1, :100] += 3
    found = {name: fit(X, y, statistic=name, n_resamples=2000).rejected for name in ("t", "welch")}
    return {name: each[100:].sum() / each.sum() for name, each in found.items()}


def stratified_genotypes(seed):
    rng, ancestry = np.random.default_rng(seed), np.repeat([0, 1], 200)
    y = np.r_[np.arange(200) < 160, np.arange(200) < 40]
    G = rng.binomial(2, rng.uniform(0.05, 0.6, (2, 100))[ancestry])
    design = {"strata": ancestry}
    return {name: fit(G, y, design, statistic=name).rejected.any() for name in GENOTYPE_TESTS}


def warnings_of(X, y, design=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        at.UniformAllocator(random_state=0, **{"n_resamples": 19} | options).fit(
            X, y, **design or {}
        )
    return " ".join(str(each.message) for each in caught)


def false_alarms(seed):
    """Return which warnings fire on one well-behaved data set of each kind."""
    rng = np.random.default_rng(seed)
    y = np.arange(50) < rng.integers(3, 20)
    X = rng.standard_t(3, (50, 200)) + rng.normal(size=(50, 1)) * (seed % 2)
    cells, labels, donor = donors(rng, 1, spread=0.7, n_genes=5)
    G = rng.binomial(2, rng.uniform(0.02, 0.5, 20), (100, 20))
    death, end = rng.exponential(np.exp(-G[:, 0] / 2)), rng.uniform(0, 3, 100)
    times = pd.DataFrame({"event": death < end, "time": np.minimum(death, end)})

    def shift(x, y):
        return np.median(x[y]) - np.median(x[~y])

    return {
        "variances": "welch" in warnings_of(X, y),
        "unit sizes": "match_units" in warnings_of(cells, labels, {"units": donor}),
        "censoring": "censoring" in warnings_of(G, times),
        "off centre": "not centred" in warnings_of(X[:, :1], y, statistic=shift),
    }


VARIANCES = "auto", "empirical"
GENOTYPE_TESTS = "trend", "genotypic"


def mean_of(function, n_sets, *arguments):
    rows = Parallel(-1)(delayed(function)(seed, *arguments) for seed in range(n_sets))
    return pd.DataFrame(rows).mean()


def main():
    cells = itertools.product([1, 2, 5, 30], [8, 11], ["t", "wilcoxon"])
    rows = {cell: mean_of(unit_sizes, 100, *cell) for cell in cells}
    show("Size factor, cases among 16 donors, statistic; by match_units", pd.DataFrame(rows).T)
    rows = {n: mean_of(score_test, 400, n) for n in (50, 100, 250, 500)}
    show("The score test's FWER at 5%, by cases among 1,000", pd.DataFrame(rows).T)
    show("FDR where the small group varies more", mean_of(unequal_variances, 20))
    show("Any discovery among null SNPs in two ancestries", mean_of(stratified_genotypes, 400))
    show("False alarms", mean_of(false_alarms, 1000))


if __name__ == "__main__":
    main()
