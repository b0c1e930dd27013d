"""Fits that take milliseconds: against SciPy's t-test, and against the last release."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import adaptivetest as at

from . import data
from .measure import quietly, seconds, show
from .release import ROOT, release_folder, run_in

ROUNDS, REPEATS = 5, 15


def single_fits():
    """Time one fit of each usual kind."""
    X, y = data.golub()
    X, rng = X.to_numpy(), np.random.default_rng(0)
    cells = at.datasets.make_cells(5000, 2000, random_state=0)
    people = at.datasets.make_genotypes(1000, 5000, random_state=0)
    trait, covariates = rng.normal(size=1000), rng.normal(size=(1000, 5))

    def default(statistic="auto"):
        return at.BayesianAllocator(statistic=statistic, random_state=0)

    fits = {
        "Golub, uniform": lambda: at.UniformAllocator(random_state=0).fit(X, y),
        "Golub, default": lambda: default().fit(X, y),
        "Golub, pooled": lambda: at.PooledPermutationTest(random_state=0).fit(X, y),
        "a cluster, Wilcoxon": lambda: default("wilcoxon").fit(cells, cells.obs["cluster"] == "0"),
        "cases, trend": lambda: default("trend").fit(people, "phenotype"),
        "a trait, covariates": lambda: default().fit(people.X, trait, covariates=covariates),
    }
    return {name: seconds(partial(quietly, fit), REPEATS) for name, fit in fits.items()}


def default_and_t_test():
    """Time both on 12,000 genes, of which a tenth differ by half a standard deviation."""
    y = np.arange(80) % 2
    X = np.random.default_rng(2).normal(size=(80, 12_000))
    X[y == 1, :1200] += 0.5
    test = at.BayesianAllocator(random_state=0)
    calls = {
        "ours": lambda: test.fit(X, y),
        "ttest_ind": lambda: stats.ttest_ind(X[y == 1], X[y == 0]),
    }
    return {name: seconds(call, REPEATS) for name, call in calls.items()}


def main():
    folders = {"release": release_folder(), "now": ROOT}
    runs = [
        pd.DataFrame({name: run_in(folder, single_fits) for name, folder in folders.items()})
        for _ in range(ROUNDS)
    ]
    times = pd.concat(runs).eval("ratio = now / release").groupby(level=0, sort=False).median()
    show("Single fits, median seconds", times)
    times = pd.DataFrame([run_in(ROOT, default_and_t_test) for _ in range(ROUNDS)])
    times = times.eval("ratio = ours / ttest_ind")
    show("The default fit on 12,000 × 80, seconds", times.agg(["median", "min", "max"]))


if __name__ == "__main__":
    main()
