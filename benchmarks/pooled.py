"""The pooled permutation test beside limma: discoveries, false discovery rate and time."""

import itertools

import numpy as np
import pandas as pd

import adaptivetest as at

from .limma import run_limma
from .measure import quietly, seconds, show

N_TRUE = 150


def replicates(seed, n_per_group, noise="normal", n_genes=5000):
    """Return log values with unequal variances. The first genes change by a factor of 4."""
    rng, shape = np.random.default_rng(seed), (2 * n_per_group, n_genes)
    X = rng.standard_t(4, shape) / np.sqrt(2) if noise == "heavy" else rng.normal(size=shape)
    if noise == "correlated":  # Modules of 100 genes, with a correlation of 0.5.
        X = (X + rng.normal(size=(shape[0], n_genes // 100))[:, np.arange(n_genes) // 100]) / 2**0.5
    X *= 0.3 * np.sqrt(4 / rng.chisquare(4, n_genes))
    X[n_per_group:, :N_TRUE] += rng.choice([-2, 2], N_TRUE)
    return X


def limma(sets):
    """Return the calls on each data set, and the seconds for one."""
    adjusted, elapsed = run_limma(sets, correction="BH")
    return adjusted <= 0.05, elapsed


def ours(X):
    y = np.arange(len(X)) >= len(X) / 2
    return quietly(at.PooledPermutationTest(random_state=0).fit, X, y).result_.rejected


def main():
    rows = {}
    for noise, n in itertools.product(["normal", "heavy", "correlated"], [3, 4, 5, 6]):
        sets = np.array([replicates(seed, n, noise) for seed in range(50)])
        rows[noise, n] = row = {}
        for name, calls in ("ours", np.array(list(map(ours, sets)))), ("limma", limma(sets)[0]):
            row[f"found, {name}"] = calls[:, :N_TRUE].sum(axis=1).mean()
            row[f"FDR, {name}"] = np.mean(calls[:, N_TRUE:].sum(1) / np.maximum(calls.sum(1), 1))
    show(f"Of {N_TRUE} among 5,000 genes at 5% FDR, 50 data sets", pd.DataFrame(rows).T)

    X = replicates(0, 6, n_genes=20_000)
    # The two take turns, so that a slow spell of the machine falls on both.
    turns = [(seconds(lambda: ours(X)), limma(X[None])[1]) for _ in range(5)]
    own, peer = np.median(turns, axis=0)
    print(f"\n20,000 genes, 6 against 6: {own:.3f} s; limma {peer:.3f} s; ratio {own / peer:.1f}")


if __name__ == "__main__":
    main()
