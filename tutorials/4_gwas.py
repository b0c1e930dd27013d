"""
A genome-wide association study
===============================

Two thousand people and 20,000 SNPs in blocks of linkage disequilibrium, three of them causal. For a
study of your own, ``at.io.read_plink("study", covar="study.cov")`` gives the same kind of AnnData.
"""

import numpy as np

import adaptivetest as at

adata = at.datasets.make_genotypes(2000, 20_000, odds_ratio=1.8, random_state=1)

# %%
# A trait, with covariates
# ------------------------
# This trait is skewed, as a concentration in the blood is. It follows age, sex and the causal SNPs.
rng = np.random.default_rng(0)
adata.obs["age"] = rng.uniform(40, 70, adata.n_obs)
adata.obs["sex"] = rng.choice(["female", "male"], adata.n_obs)
copies = adata.X[:, adata.var["is_causal"]].sum(axis=1)
level = 0.2 * copies + 0.02 * adata.obs["age"] + 0.3 * (adata.obs["sex"] == "male")
adata.obs["trait"] = np.exp(level + rng.normal(0, 0.7, adata.n_obs))

# %%
# The statistic is the partial correlation, which orders SNPs as the t of ``plink --linear`` does.
# Its p-values do not take the trait to be normal.
test = at.BayesianAllocator(statistic="pearson", correction="none", alpha=5e-8, random_state=0)
result = test.fit(adata, "trait", covariates=["age", "sex"]).result_
print(result)
at.pl.manhattan(result, adata.var["chromosome"], adata.var["position"])

# %%
# No SNP needed the twenty million permutations that such a cutoff suggests. The p-values were
# :doc:`computed <../tails>`, and ``ci_low`` and ``ci_high`` give the error of that.
#
# With covariates, they are the p-values of Freedman and Lane's scheme, which permutes what the
# covariates leave of each SNP. That scheme is itself approximate, and the interval does not cover
# its error.
hits = result.to_frame().join(adata.var).query("rejected").sort_values("rank")
print(hits[["pvalues", "ci_low", "ci_high", "n_resamples", "is_causal"]].head())
at.pl.qq(result)

# %%
# Cases and controls
# ------------------
# ``max_model`` is the best of the allelic, dominant and recessive tests. It has no simple null
# distribution, which is where permutation earns its keep. A SNP that survives the early rounds gets
# its exact p-value from its table of genotypes.
result = test.set_params(statistic="max_model").fit(adata, "phenotype").result_
hits = result.to_frame().join(adata.var).query("rejected").sort_values("rank")
print(hits[["pvalues", "exact", "n_resamples", "is_causal"]].head())
