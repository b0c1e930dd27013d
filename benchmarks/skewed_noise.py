"""Pure noise of the audit's shapes under Bonferroni: how many data sets have any discovery."""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import binom

import adaptivetest as at

from .audit.problems import SHAPES
from .measure import quietly, show

GROUPS = (50, 50), (100, 900), (25, 5000)
ALTERNATIVES = "two-sided", "equal-tailed"
N_FEATURES, N_SETS, ALPHA = 20_000, 20, 0.05


def has_discovery(shape, sizes, seed):
    rng, y = np.random.default_rng([SHAPES.index(shape), *sizes, seed]), np.repeat([1, 0], sizes)
    X = np.empty((N_FEATURES, y.size))
    for feature in X:
        feature[:] = rng.permutation(shape(rng, y.size))
    alternative = ALTERNATIVES[seed % len(ALTERNATIVES)]
    options = {"correction": "bonferroni", "alpha": ALPHA, "n_jobs": 1, "random_state": seed}
    estimator = at.BayesianAllocator(alternative=alternative, **options)
    return quietly(estimator.fit, X.T, y).result_.rejected.any()


def main(n_sets=N_SETS):
    counts = {}
    for sizes in GROUPS:
        for shape in SHAPES:
            runs = (delayed(has_discovery)(shape, sizes, seed) for seed in range(n_sets))
            counts[shape.__name__, "{} against {}".format(*sizes)] = sum(Parallel(n_jobs=-1)(runs))
    counts = pd.Series(counts)
    show(f"Data sets with any discovery, of {n_sets}", counts.unstack(sort=False))
    most = binom.isf(0.05 / counts.size, n_sets, ALPHA)
    print(f"{counts.mean() / n_sets:.1%} in all. By chance, no cell would be over {most:.0f}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
