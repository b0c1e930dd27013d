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
# Most genes were cleared by their first hundred permutations. Those that might be discoveries got
# a few more, and then had their p-values computed.
at.pl.allocation(result)

# %%
# That left next to no doubt about any call.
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
