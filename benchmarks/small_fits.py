"""Fits that take milliseconds: against SciPy's t-test, and against the last release."""

import numpy as np
import pandas as pd
from scipy import stats

import adaptivetest as at

from . import data
from .measure import seconds, show
from .release import ROOT, release_folder, run_in

ROUNDS, REPEATS = 5, 15


def golub_uniform():
    X, y = data.golub()
    X, test = X.to_numpy(), at.UniformAllocator(random_state=0)
    return seconds(lambda: test.fit(X, y), REPEATS)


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
        {name: run_in(folder, golub_uniform) for name, folder in folders.items()}
        for _ in range(ROUNDS)
    ]
    times = pd.DataFrame(runs).eval("ratio = now / release")
    show("Golub with 9,999 uniform resamples, seconds", times.agg(["median", "min", "max"]))
    times = pd.DataFrame([run_in(ROOT, default_and_t_test) for _ in range(ROUNDS)])
    times = times.eval("ratio = ours / ttest_ind")
    show("The default fit on 12,000 × 80, seconds", times.agg(["median", "min", "max"]))


if __name__ == "__main__":
    main()
