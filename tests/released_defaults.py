"""The default fits whose outcome is stored. `tests.released` writes them to a file.

Unlike a fixed budget, a default fit computes its small p-values. So the effects in these data run
from none to very strong, and the sizes are chosen to reach every method that computes them. The
data come from ``RandomState``, whose numbers NumPy has promised never to change.
"""

import functools
import zlib

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import adaptivetest as at
from tests.helpers import fitted, quietly

COLUMNS = ["statistic", "effect", "pvalues", "ci_low", "ci_high", "risk", "rejected"]
N_FEATURES, N_CELLS = 32, 2400
N_COPIES = 16
"""Splitting is so rough that only the mean over many copies of the features shows a bias."""

ALL_DESIGNS = "plain", "missing", "strata", "covariates"
NO_COVARIATES, NO_STRATA = ALL_DESIGNS[:3], ALL_DESIGNS[:2]
# A statistic's matrix, its target, and the designs that it takes.
STATISTICS = {
    "t": ("values", "two", ALL_DESIGNS),
    "welch": ("values", "two", NO_COVARIATES),
    "wilcoxon": ("values", "two", NO_COVARIATES),
    "f": ("values", "three", ALL_DESIGNS),
    "kruskal": ("values", "three", NO_COVARIATES),
    "pearson": ("values", "dose", ALL_DESIGNS),
    "spearman": ("values", "dose", NO_COVARIATES),
    "logrank": ("values", "survival", NO_COVARIATES),
    "order_restricted": ("values", "three", NO_COVARIATES),
    "one_sample": ("differences", None, NO_STRATA),
    "signed_rank": ("differences", None, NO_STRATA),
    "genotypic": ("genotypes", "two", NO_COVARIATES),
    "trend": ("genotypes", "two", NO_COVARIATES),
    "max_model": ("genotypes", "two", NO_COVARIATES),
}
MARKERS = {
    "rest": {},
    "rest welch": {"method": "t-test"},
    "rest strata": {"strata": "batch"},
    "rest covariates": {"covariates": "age", "groups": ["0"]},
    "control": {"reference": "0"},
    "control welch": {"reference": "0", "method": "t-test"},
    "control strata": {"reference": "0", "strata": "batch"},
}
CASES = [
    *(f"42 {name} {design}" for name, (*_, designs) in STATISTICS.items() for design in designs),
    "42 order_restricted copies",
    *(f"420 {name} plain" for name in STATISTICS),
    *(f"2400 {name} {design}" for name in ("t", "pearson") for design in ALL_DESIGNS),
    *(f"markers {name}" for name in MARKERS),
]
"""A number of samples, a statistic and a design; or a kind of marker genes."""


@functools.cache
def _study(n):
    """Return the matrices and the columns of a sample sheet. All of them follow the dose."""
    rng = np.random.RandomState(n)
    dose = np.sort(rng.normal(size=n)).round(2)
    time = np.exp(0.4 * rng.normal(size=n) - dose).round(3)
    effects = np.linspace(0, 9, N_FEATURES) * np.resize([1, -1], N_FEATURES) / np.sqrt(n)
    signal = np.outer(dose, effects)
    noise = rng.normal(size=signal.shape)
    noise[:, ::3] = rng.exponential(size=noise[:, ::3].shape) - 1
    return {
        "values": (signal + noise).round(2),
        "differences": (effects + noise).round(2),
        "genotypes": rng.binomial(2, 1 / (1 + np.exp(0.7 - 1.5 * signal))),
        "is_missing": rng.random(signal.shape) < 1 / n,
        "dose": dose,
        "two": 1 * (np.arange(n) >= 0.6 * n),
        "three": 3 * np.arange(n) // n,
        "survival": pd.DataFrame({"event": rng.random(n) < 0.8, "time": time}),
        "strata": np.arange(n) % 2,
        "covariates": (50 + dose + 8 * rng.normal(size=n)).round(),
    }


def _cells():
    rng = np.random.RandomState(0)
    cluster = rng.choice(3, N_CELLS, p=[0.6, 0.36, 0.04])
    rates = np.exp(rng.uniform(-4, 1, N_FEATURES) + rng.normal(0, 0.3, (3, N_FEATURES)))
    depths = rng.lognormal(0, 0.3, (N_CELLS, 1))
    values = np.log1p(rng.poisson(rates[cluster] * depths) / depths).round(2)
    obs = pd.DataFrame({"batch": np.arange(N_CELLS) % 2, "age": rng.randint(20, 80, N_CELLS)})
    obs["cluster"] = pd.Categorical(cluster.astype(str))
    return ad.AnnData(sparse.csr_matrix(values, dtype=np.float32), obs=obs.rename(index=str))


def _fit(n_samples, statistic, design, seed):
    study, (matrix, target, _) = _study(int(n_samples)), STATISTICS[statistic]
    X, options = 1.0 * study[matrix], {"statistic": statistic, "random_state": seed}
    if design == "missing":
        X[study["is_missing"]] = np.nan
        options["nan_policy"] = "omit"
    if design == "copies":
        X = np.tile(X, N_COPIES)
    arguments = {design: study[design]} if design in study else {}
    return fitted(X, study.get(target), at.BayesianAllocator, arguments, **options)


def _markers(name, seed):
    cells = _cells()
    quietly(at.tl.rank_genes_groups, cells, "cluster", random_state=seed, **MARKERS[name])
    groups = cells.uns["rank_genes_groups"]["names"].dtype.names
    return [at.tl.get_result(cells, "rank_genes_groups", group=group) for group in groups]


def outcome(case):
    """Return an array with a row for each test of a case, and the columns of `COLUMNS`.

    Each case has a seed of its own, so that their Monte Carlo errors are independent.
    """
    seed = zlib.crc32(case.encode())
    kind, _, name = case.partition(" ")
    results = _markers(name, seed) if kind == "markers" else [_fit(*case.split(), seed)]
    return np.vstack([result.to_frame()[COLUMNS].to_numpy(dtype=float) for result in results])
