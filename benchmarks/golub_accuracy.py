"""Wrong calls on Golub at 5% FDR, against the reference p-values, beside those expected."""

import numpy as np

import adaptivetest as at

from . import data
from .measure import show

X, y = data.golub()
truth = data.golub_calls()
rows = []
for estimator, n_resamples in [
    (at.UniformAllocator, 1000),
    (at.UniformAllocator, 10_000),
    (at.BayesianAllocator, 1000),
    (at.BayesianAllocator, 10_000),
    (at.BayesianAllocator, "auto"),
]:
    results = [
        estimator(n_resamples=n_resamples, random_state=seed, n_jobs=-1).fit(X, y).result_
        for seed in range(20)
    ]
    wrong = [np.sum(result.rejected != truth) for result in results]
    rows.append(
        {
            "estimator": estimator.__name__,
            "budget": n_resamples,
            "spent": round(np.mean([result.total_resamples for result in results]) / truth.size),
            "wrong calls": np.mean(wrong),
            "s.e.": np.std(wrong, ddof=1) / np.sqrt(len(wrong)),
            "expected": np.mean([result.expected_errors for result in results]),
            "within 1%": sum(
                each.expected_errors <= 0.01 * each.rejected.sum() for each in results
            ),
        }
    )
show("Mean of 20 seeds", rows)
