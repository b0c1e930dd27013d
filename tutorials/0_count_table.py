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
# Drop the genes with too few reads to say anything, without looking at the groups. Then correct
# for each sample's depth, by its median ratio to the typical sample, and take logarithms.
counts = counts[(counts >= 10).sum(axis=1) >= 4]
logs = np.log2(counts + 0.5)
logs -= logs.sub(logs.mean(axis=1), axis=0).median()

# %%
# Estimators want a row for each sample, hence the ``.T``. With ``trend=True``, genes with few reads
# are allowed to be noisier.
test = at.PooledPermutationTest(trend=True, contrast=("treated", "control"))
result = test.fit(logs.T, condition).result_
print(result)

# %%
# On log2 values, ``effect`` is the log2 fold change. The best genes lie beyond everything that
# shuffled labels gave, so their p-values are bounds; ``rank`` still puts them in order.
table = result.to_frame().sort_values("rank")
table[["effect", "pvalues", "pvalues_adjusted", "pvalue_kind", "rejected"]].head(10)

# %%
at.pl.volcano(result)
