"""Rare genes in small clusters, with covariates that are far from normal: against shuffles."""

import numpy as np
import pytest
from scipy import sparse, stats

import adaptivetest as at
from benchmarks.audit.pairings.problems import TURNS
from benchmarks.audit.verdicts import FARTHEST
from tests.helpers import most_allowed, quietly

N_CELLS, N_GENES, N_SHUFFLES = 1100, 60, 10_000
CELLS = np.arange(N_CELLS)
COVARIATES = {
    "skewed": lambda z, y: np.exp(1.5 * z + y),
    "depth": lambda z, y: np.exp(0.6 * z),
    "binary": lambda z, y: 1.0 * (z > 0),
    "rare": lambda z, y: 1.0 * np.isin(CELLS, [0, 100, 200]),
    "nearly the cluster": lambda z, y: 1.0 * (y != np.isin(CELLS, [0, 100, 200])),
}


def rare_genes(y, depths, rng):
    """Return genes with 1 to about 100 non-zeros. Every other one is higher in the cluster."""
    means = np.geomspace(2 / N_CELLS, 0.1, N_GENES)
    gains = np.arange(N_GENES) % 2 * rng.uniform(0, 3, N_GENES) / np.sqrt(means * y.sum())
    counts = rng.poisson(depths[:, None] * means * (1 + np.outer(y, gains)))
    counts[-1] += ~counts.any(axis=0)
    return np.where(np.arange(N_GENES) % 3, np.log1p(3 * counts / depths[:, None]), counts)


def freedman_lane(X, y, covariate, orders):
    """Return orders × genes multiples of t."""
    basis = np.linalg.qr(np.column_stack([np.ones(N_CELLS), covariate, y]))[0]
    basis[:, 2] *= np.sign(basis[:, 2] @ y)
    residuals = X - basis[:, :2] @ (basis[:, :2].T @ X)
    of_covariate, of_target = (basis[orders, column] @ residuals for column in (1, 2))
    return of_target / np.sqrt(np.sum(residuals**2, axis=0) - of_covariate**2 - of_target**2)


@pytest.mark.parametrize("size", [4, 30])
@pytest.mark.parametrize("name", COVARIATES)
def test_computed_pvalues_agree_with_plain_shuffles(name, size):
    rng, y = np.random.default_rng(0), 1 * (size > CELLS)
    z = rng.normal(size=N_CELLS)
    X, covariate = rare_genes(y, np.exp(0.4 * z), rng), COVARIATES[name](z, y)
    observed = freedman_lane(X, y, covariate, CELLS)
    null = freedman_lane(X, y, covariate, rng.permuted(np.tile(CELLS, (N_SHUFFLES, 1)), axis=1))

    for alternative, turn in TURNS.items():
        test = at.BayesianAllocator(alternative=alternative, random_state=0)
        result = quietly(test.fit, sparse.csr_array(X), y, covariates=covariate).result_
        counts = np.sum(turn(null) >= turn(observed) - 1e-9 * np.abs(observed), axis=0)
        limits = [stats.binomtest(k, N_SHUFFLES).proportion_ci(0.999) for k in counts]
        low, high = np.transpose(limits)
        outside = np.maximum(result.ci_low / high, low / result.ci_high)
        outside = outside[result.pvalue_kind == "computed"]
        assert outside.size >= N_GENES / 4
        assert outside.max() <= FARTHEST
        assert np.sum(outside > 1) <= most_allowed(outside.size, 0.05, level=1e-3)
