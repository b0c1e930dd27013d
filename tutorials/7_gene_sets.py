"""
Gene-set enrichment through a sampler of your own
=================================================

An allocator needs only counts, so it can run any Monte Carlo test. Here the test of a gene set is
whether its genes score higher than those of a random set of its size.
"""

import numpy as np

import adaptivetest as at

adata = at.datasets.make_expression(30, 2000, effect=0.8, random_state=0)
scores = np.abs(at.AlphaSpendingTest().fit(adata, "condition").scores_)

# %%
# Of 300 sets, the first ten take a third of their genes from those that respond.
rng = np.random.default_rng(1)
responding = np.flatnonzero(adata.var["is_true"])
sets = [rng.choice(2000, rng.integers(20, 60), replace=False) for _ in range(300)]
for place, genes in enumerate(sets[:10]):
    sets[place] = np.union1d(genes, rng.choice(responding, genes.size // 2, replace=False))


# %%
# A sampler has ``n_tests``, and a ``draw`` that says how many of ``n`` new resamples were at least
# as extreme as the data. Drawing genes treats them as independent, which these are. For
# correlated genes, permute the samples in ``draw`` instead.
class Enrichment:
    def __init__(self, scores, sets, rng):
        self.scores, self.sets, self.rng = scores, sets, rng
        self.n_tests = len(sets)

    def draw(self, tests, n):
        return [self.count(self.sets[test], size) for test, size in zip(tests, n, strict=True)]

    def count(self, genes, n):
        observed = self.scores[genes].sum()
        draws = (self.rng.choice(self.scores, genes.size, replace=False) for _ in range(n))
        return sum(draw.sum() >= observed for draw in draws)


allocator = at.BayesianAllocator(n_resamples=500, random_state=0)
result = allocator.fit_sampler(Enrichment(scores, sets, rng)).result_
print(result)
print("Enriched sets:", allocator.get_support(indices=True))
at.pl.allocation(result)
