"""
A genome-wide association study
===============================

A thousand people and 20,000 SNPs in blocks of linkage disequilibrium, three of them causal. For a
study of your own, ``at.io.read_plink("study")`` gives the same kind of AnnData.
"""

import adaptivetest as at

adata = at.datasets.make_genotypes(1000, 20_000, odds_ratio=2.2, random_state=1)

# %%
# ``max_model`` is the best of the allelic, dominant and recessive tests. It has no simple null
# distribution, which is where permutation earns its keep.
test = at.BayesianAllocator(statistic="max_model", correction="none", alpha=5e-8, random_state=0)
result = test.fit(adata, "phenotype").result_
print(result)
at.pl.manhattan(result, adata.var["chromosome"], adata.var["position"])

# %%
# No SNP needed the twenty million permutations that such a cutoff suggests. Those that survived
# the early rounds got their exact p-value from their table of genotypes.
hits = result.to_frame().join(adata.var).query("rejected")
print(hits[["pvalues", "exact", "n_resamples", "is_causal", "is_true"]])
at.pl.qq(result)
