"""
Survival with covariates, by Lin's method
=========================================

Tumour stage shortens survival, and shifts the expression of a hundred genes. Only three genes bear
on survival themselves. Permuting patients would break the tie between stage and genes; Lin's
method permutes nothing.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import adaptivetest as at

rng = np.random.default_rng(0)
X = at.datasets.make_expression(400, 500, signal=0, correlation=0.3, random_state=0).X
stage = rng.integers(1, 5, 400)
hazard = np.exp(0.7 * stage + 0.7 * (X[:, :3] - X.mean(axis=1, keepdims=True)).sum(axis=1))
death, censoring = rng.exponential(np.median(hazard) / hazard), rng.exponential(5, 400)
y = pd.DataFrame({"event": death < censoring, "time": np.minimum(death, censoring)})
X[:, 400:] += 0.6 * stage[:, None]

# %%
# Without the covariate the hundred bystanders are found too. With it they are gone.
fig, axes = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
for ax, covariates in zip(axes, [None, stage], strict=True):
    result = at.MonteCarloScoreTest(random_state=0).fit(X, y, covariates=covariates).result_
    at.pl.manhattan(result, n_labels=0, ax=ax)
    ax.set_title("Unadjusted" if covariates is None else "Given stage", loc="right")
print(result)

# %%
# Stage has only four values, so it could also serve as strata for a permutation test.
tests = [at.MonteCarloScoreTest(random_state=0), at.WestfallYoungTest(random_state=0)]
print(at.compare(tests, X, y, strata=stage).T)
