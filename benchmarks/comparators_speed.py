"""maxT against multtest, the score test against its matrix product, and alpha spending."""

import subprocess

import numpy as np

import adaptivetest as at

from . import data
from .measure import in_new_process, seconds

MULTTEST = """
suppressMessages(library(multtest)); data(golub)
run <- function() capture.output(mt.maxT(golub, golub.cl, test = "t.equalvar", B = 10000))
cat(system.time(run())[["elapsed"]])
"""
peer = float(subprocess.run(["Rscript", "-e", MULTTEST], check=True, capture_output=True).stdout)
X, y = data.golub()
for n_jobs in None, -1:
    test = at.WestfallYoungTest(n_resamples=10_000, random_state=0, n_jobs=n_jobs)
    ours = seconds(lambda test=test: test.fit(X, y))
    print(f"maxT on Golub, n_jobs={n_jobs}: {ours:.3f} s; mt.maxT {peer:.2f} s; {peer / ours:.0f}×")

wide = np.random.default_rng(0).normal(size=(20, 50_000))
ours = seconds(lambda: at.AlphaSpendingTest().fit(wide, np.arange(20) % 2))
print(f"Alpha spending, 50,000 genes × 20 samples: {ours:.2f} s")

SCORE_TEST = """
    import time, numpy as np, adaptivetest as at
    from benchmarks.measure import peak_megabytes
    rng = np.random.default_rng(0)
    X, y, Z = rng.normal(size=(500, 100_000)), rng.random(500) < 0.5, rng.normal(size=(500, 3))
    test = at.MonteCarloScoreTest(random_state=0, n_jobs=-1)
    test.fit(X[:, :10], y, covariates=Z)
    start = time.perf_counter()
    test.fit(X, y, covariates=Z)
    ours, peak = time.perf_counter() - start, peak_megabytes()

    normals, out = rng.normal(size=(500, 10_000)), np.empty((2000, 10_000))
    start = time.perf_counter()
    for first in range(0, 100_000, 2000):
        np.matmul(X[:, first : first + 2000].T, normals, out=out)
    bare = time.perf_counter() - start
    print(f"{ours:.1f} s; bare product {bare:.1f} s; ratio {ours / bare:.2f}; peak {peak:.0f} MB")
"""
print("Score test, 100,000 × 500, 10,000 replicates:", in_new_process(SCORE_TEST), end="")
