"""Jensen, Soi and Wang (2009), Figure 3, on a simulated study of the same size."""

import numpy as np
import pandas as pd

import adaptivetest as at

from .gwas_data import study
from .measure import figure, save, show

adata = at.io.read_plink(study())
options = {"statistic": "genotypic", "correction": "none", "alpha": 1e-4, "n_jobs": -1}
exact = at.UniformAllocator(exact=True, **options).fit(adata, "phenotype").pvalues_
rows = []
for burn_in in 100, 250, 500, 1000:
    test = at.BayesianAllocator(n_resamples=1000, burn_in=burn_in, exact=False, **options)
    result = test.set_params(random_state=0).fit(adata, "phenotype").result_
    # As in the paper, one allocation for 1e-4 is judged at several cutoffs.
    for cutoff in 1e-5, 2e-5, 5e-5, 1e-4, 2e-4, 5e-4, 1e-3:
        calls, truth = result.n_extreme <= cutoff * result.n_resamples, exact <= cutoff
        rows.append(
            {
                "B0": burn_in,
                "cutoff": cutoff,
                "wrong calls": np.sum(calls != truth),
                "error": np.mean(calls != truth),
                "FDR": np.sum(calls & ~truth) / max(calls.sum(), 1),
            }
        )
table = pd.DataFrame(rows).set_index(["cutoff", "B0"])
show("Wrong calls by burn-in; 1,000 is uniform", table["wrong calls"].unstack())
show("FDR", table["FDR"].unstack())
print("Paper: FDR at most 20% but for one cutoff, whatever the burn-in; uniform far worse.")
print("It judges by chi-square p-values, and in 30 parts; we by exact p-values, and as a whole.")
fig, axes = figure(1, 2)
for ax, measure in zip(axes, ["error", "FDR"], strict=True):
    table[measure].unstack().plot(ax=ax, logx=True, marker="o", ylabel=measure)
save(fig, "jensen_figure_3")
