"""Brand et al. (2007): Table 1 and Figures 1 and 2."""

import itertools

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, stats

import adaptivetest as at

from .measure import figure, save, show

SETTINGS = list(itertools.product([0.3, 0.5, 0.7], [4, 6, 10]))
# Table 1 at a nominal 0.05, in the order of SETTINGS.
PAPER = {
    "paper correlated": [0.0506, 0.0689, 0.066, 0.0663, 0.0864, 0.1006, 0.1078, 0.0794, 0.1265],
    "paper uncorrelated": [0.0483, 0.0466, 0.0463, 0.0466, 0.0421, 0.0437, 0.045, 0.0433, 0.0389],
}
IS_CORRELATED = np.arange(700) < 140


def fit(rho, n, effect, seed):
    rng, y = np.random.default_rng([seed, n, int(1000 * effect)]), np.repeat([0, 1], n)
    X = rng.normal(size=(2 * n, 700))
    shared = np.sqrt(rho) * rng.normal(size=(2 * n, 1)) + effect * y[:, None]
    X[:, IS_CORRELATED] = np.sqrt(1 - rho) * X[:, IS_CORRELATED] + shared
    return at.AlphaSpendingTest().fit(X, y).result_


def table_1_row(rho, n):
    pvalues = np.array([fit(rho, n, 0, seed).pvalues for seed in range(1000)])
    genes = {"correlated": IS_CORRELATED, "uncorrelated": ~IS_CORRELATED, "all": slice(None)}
    return {
        f"{name} {level}": np.mean(pvalues[:, which] <= level)
        for (name, which), level in itertools.product(genes.items(), (0.01, 0.05, 0.1))
    }


def partial_null(rho, n, power):
    df = 2 * n - 2
    critical = stats.t.isf(0.025, df)
    effect = optimize.brentq(lambda d: stats.nct.sf(critical, df, d * np.sqrt(n / 2)) - power, 0, 4)
    for seed in range(100):
        result = fit(rho, n, effect, seed)
        plain, spent = result.extra["unweighted_pvalues"] <= 0.05, result.pvalues <= 0.05
        yield {
            "rho": rho,
            "n": n,
            "power": power,
            "PCER": spent[~IS_CORRELATED].mean(),
            "FDR": result.rejected[~IS_CORRELATED].sum() / max(result.rejected.sum(), 1),
            "t-test": plain[IS_CORRELATED].mean(),
            "spending": spent[IS_CORRELATED].mean(),
        }


def figures():
    cells = itertools.product(SETTINGS, np.arange(2, 9) / 10)
    runs = pd.DataFrame([row for setting, power in cells for row in partial_null(*setting, power)])
    means = runs.groupby(["rho", "n", "power"]).mean()
    means["gain %"] = 100 * (means["spending"] / means["t-test"] - 1)
    summary = means.groupby(["rho", "n"])[["PCER", "FDR", "gain %"]].agg(["mean", "max"])
    show("Figures 1 and 2, over t-test powers of 0.2 to 0.8", summary)
    print("Paper: PCER kept, FDR mostly kept; power up by at most 47% (rho = 0.7, n = 6).")

    fig, axes = figure(1, 2)
    for ax, rate in zip(axes, ["PCER", "FDR"], strict=True):
        means[rate].unstack(["rho", "n"]).plot(ax=ax, marker="o", ylabel=rate, legend=False)
        ax.axhline(0.05, color="grey", linestyle=":")
    fig.legend(*axes[0].get_legend_handles_labels(), title="rho, n", loc="outside right center")
    save(fig, "brand_figure_1")
    fig, axes = figure(3, 3, sharex=True, sharey=True, figsize=(9, 8))
    for ax, ((rho, n), rows) in zip(axes.flat, runs.groupby(["rho", "n"]), strict=True):
        ax.plot(rows["t-test"], rows["spending"] - rows["t-test"], ".", markersize=3)
        ax.set(title=f"rho = {rho}, n = {n}", xlabel="Power of the t-test", ylabel="Power gained")
        ax.label_outer()
    save(fig, "brand_figure_2")


if __name__ == "__main__":
    rows = Parallel(-1)(delayed(table_1_row)(*setting) for setting in SETTINGS)
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(SETTINGS, names=["rho", "n"]))
    show("Table 1: error rate per comparison, 1,000 null data sets", table.assign(**PAPER).T)
    print("The paper's rows are at 0.05, from 100 data sets: about 0.02 of error where correlated.")
    figures()
