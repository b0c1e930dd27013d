"""
Differential expression
=======================

Twenty treated samples, twenty controls and 5,000 genes, of which 250 respond. Which ones?
"""

import warnings

import adaptivetest as at

adata = at.datasets.make_expression(40, 5000, signal=0.05, noise="t3", effect=2, random_state=0)
result = at.BayesianAllocator(statistic="wilcoxon", random_state=0).fit(adata, "condition").result_
print(result)
at.pl.volcano(result)

# %%
# The triangles never met a permutation as extreme as the data. Their p-values are upper bounds,
# and were left so, since no further resample could change the call. The resamples went to the
# genes near the threshold.
at.pl.allocation(result)

# %%
# The run stopped when the expected number of wrong calls fell under 1% of the discoveries.
at.pl.convergence(result)

# %%
# A classical test with 199 permutations finds little or nothing here. It is the budget that is at
# fault and not the genes, and the result says so.
with warnings.catch_warnings():
    warnings.simplefilter("ignore", at.BudgetWarning)
    classical = at.UniformAllocator(statistic="wilcoxon", n_resamples=199, random_state=0)
    print(classical.fit(adata, "condition").result_)

# %%
# This is a simulation, so the discoveries can be checked.
print(adata.var.loc[result.rejected, "is_true"].value_counts())
