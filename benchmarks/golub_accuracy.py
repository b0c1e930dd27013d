"""Wrong calls against resamples for every allocator: Golub at 5% FDR, mean of 20 seeds."""

import numpy as np
import pandas as pd

import adaptivetest as at

from . import data
from .measure import figure, save, show

BUDGETS = [300, 1000, 3000, 10_000]
SETTINGS = {
    "Uniform": (at.UniformAllocator(), "n_resamples", BUDGETS),
    "Bayesian": (at.BayesianAllocator(), "n_resamples", BUDGETS),
    "Bayesian, default": (at.BayesianAllocator(), "tails", ["auto"]),
    "Bayesian, no tails": (at.BayesianAllocator(), "tails", [False]),
    "Shortcut, count": (at.ShortcutAllocator(), "n_resamples", BUDGETS),
    "Shortcut, interval": (at.ShortcutAllocator(rule="interval"), "n_resamples", BUDGETS[:3]),
    "Confidence interval": (
        at.ConfidenceIntervalAllocator(),
        "max_resamples",
        [1000, 4000, 16_000, 64_000, "auto"],
    ),
    "Besag-Clifford": (at.BesagCliffordAllocator(), "n_exceedances", [15, 40, 100, 300]),
}


def runs():
    X, y = data.golub()
    truth = data.golub_calls()
    for name, (estimator, option, values) in SETTINGS.items():
        for value in values:
            estimator.set_params(**{option: value}, n_jobs=-1)
            results = [estimator.set_params(random_state=i).fit(X, y).result_ for i in range(20)]
            wrong = [np.sum(result.rejected != truth) for result in results]
            yield {
                "allocator": name,
                "setting": f"{option}={value}",
                "spent": round(np.mean([each.total_resamples for each in results]) / truth.size),
                "wrong calls": np.mean(wrong),
                "s.e.": np.std(wrong, ddof=1) / np.sqrt(len(wrong)),
                "expected": np.mean([result.expected_errors for result in results]),
            }


table = pd.DataFrame(runs())
show(f"Against the {data.golub_calls().sum()} discoveries of the exact p-values", table)
fig, ax = figure(figsize=(6.5, 4.2))
for (name, rows), marker in zip(table.groupby("allocator", sort=False), "os*Xv^DP", strict=True):
    ax.semilogx("spent", "wrong calls", data=rows.sort_values("spent"), marker=marker, label=name)
ax.set(xlabel="Resamples per gene, on average", ylabel="Wrong calls", title="Golub, 5% FDR")
ax.set_yscale("symlog", linthresh=2, linscale=0.6)
ticks = [0, 2, 5, 10, 20, 50, 100]
ax.set_yticks(ticks, list(map(str, ticks)))
ax.lines[list(SETTINGS).index("Bayesian, default")].set(color="black", markersize=13)
ax.legend(fontsize="small", loc="lower right", ncols=2)
save(fig, "golub_accuracy")
