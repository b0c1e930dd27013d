"""
A count table with four replicates
==================================

From raw counts to a ranked table and a volcano plot, for four treated and four control samples.
"""

# %%
# The counts are simulated here, so that the answer is known: the first 100 genes change fourfold.
# Yours would come from ``pd.read_csv("counts.csv", index_col=0)``, with a row for each gene.
import numpy as np
import pandas as pd

import adaptivetest as at

rng = np.random.default_rng(0)
condition = np.repeat(["control", "treated"], 4)
means = rng.lognormal(4, 2, (5000, 1)) * rng.uniform(0.5, 2, 8)
means[:100, 4:] *= rng.choice([1 / 4, 4], (100, 1))
counts = pd.DataFrame(
    rng.negative_binomial(20, 20 / (20 + means)),
    index=[f"gene{number}" for number in range(5000)],
    columns=[f"{name}_{number % 4 + 1}" for number, name in enumerate(condition)],
)
counts.head()

# %%
# Drop the genes with too few reads, correct for each sample's depth, and take logarithms. Every
# function wants a row for each sample, hence the ``.T``.
logs = at.pp.log_counts(counts.T)

# %%
# With ``trend=True``, genes with few reads are allowed to be noisier.
test = at.PooledPermutationTest(trend=True, contrast=("treated", "control"))
result = test.fit(logs, condition).result_
print(result)

# %%
# On log2 values, ``effect`` is the log2 fold change.
table = result.to_frame().sort_values("rank")
print(table[["effect", "effect_se", "pvalues", "pvalues_adjusted", "rejected"]].head(10))

# %%
at.pl.volcano(result)

# %%
# :doc:`../airway` does the same for a real study, with a paired design.
at.pl.ma(result)
