"""CRISPR screens with covariates: a real one against illico, and a large one against pysceptre.

Neither peer is a dependency of ours. Run ``pip install illico`` here. pysceptre needs a newer
Python, so give one that has it and numba: ``python -m benchmarks.screens path/to/python``.
"""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
from scipy import sparse

import adaptivetest as at

from . import data
from .measure import seconds, show

N_CELLS, N_GUIDES, N_GENES, N_GENES_PER_GUIDE = 100_000, 2000, 2000, 20
GUIDES_PER_CELL, SHARE_OF_REAL_GUIDES, KNOCK_DOWN = 5, 0.2, 0.4
N_JOBS = 2
SCEPTRE = """
import sys, time
import numpy as np, pandas as pd
from pysceptre import run_discovery_analysis
from scipy import sparse

folder, n_jobs = sys.argv[1], int(sys.argv[2])
counts, guides = (sparse.load_npz(f"{folder}/{name}.npz") for name in ("counts", "guides"))
covariates = np.load(f"{folder}/covariates.npy")
pairs = pd.read_csv(f"{folder}/pairs.csv", dtype=str)
pairs = pairs.rename(columns={"feature": "response_id", "target": "grna_target"})
cells = {str(guide): guides[:, [guide]].indices for guide in range(guides.shape[1])}
design = np.column_stack([np.ones(len(covariates)), covariates])
genes, counts = [str(gene) for gene in range(counts.shape[1])], counts.T.tocsr()

def run(pairs):
    own = {guide: cells[guide] for guide in pairs["grna_target"].unique()}
    options = {"resampling_mechanism": "permutations", "seed": 0, "n_jobs": n_jobs}
    return run_discovery_analysis(counts, genes, design, own, pairs, **options)

run(pairs[:40])  # This compiles its kernels.
start = time.perf_counter()
found = run(pairs)
print(time.perf_counter() - start)
found = pairs.merge(found, on=["response_id", "grna_target"], how="left")
np.save(f"{folder}/pvalues.npy", found["p_value"].to_numpy(float))
"""


def papalexi():
    os.environ["TQDM_DISABLE"] = "1"
    import illico
    import loguru

    loguru.logger.remove()
    screen, groups = data.papalexi(), {"reference": "non-targeting"}

    def ours(**design):
        return lambda: at.tl.rank_genes_groups(screen, "grna_target", **groups, **design)

    calls = {
        "illico": lambda: illico.asymptotic_wilcoxon(
            screen, group_keys="grna_target", is_log1p=True, n_threads=N_JOBS, **groups
        ),
        "Wilcoxon": ours(),
        "Wilcoxon within replicates": ours(strata="bio_rep"),
        "t within replicates, with depth": ours(strata="bio_rep", covariates="log_depth"),
        "t, with replicates and depth": ours(covariates=["bio_rep", "log_depth"]),
    }
    times = pd.Series({name: seconds(call, 7) for name, call in calls.items()})
    show("Papalexi's 25 targets", {"seconds": times, "over illico": times / times["illico"]})


def simulated_screen():
    """Return counts, guides, two covariates and pairs. Some guides lower their first gene."""
    rng = np.random.default_rng(0)
    log_depths, mitochondrial = rng.normal(0, 0.4, N_CELLS), rng.beta(2, 30, N_CELLS)
    shape, density = (N_CELLS, N_GUIDES), GUIDES_PER_CELL / N_GUIDES
    guides = sparse.random_array(shape, density=density, format="csc", rng=rng).astype(bool)
    genes = np.array([rng.choice(N_GENES, N_GENES_PER_GUIDE, False) for _ in range(N_GUIDES)])
    is_real = rng.random(N_GUIDES) < SHARE_OF_REAL_GUIDES

    columns = []
    for gene, mean in enumerate(np.exp(rng.normal(-1.5, 1.3, N_GENES))):
        means = mean * np.exp(log_depths) * rng.gamma(3, 1 / 3, N_CELLS)
        means[guides[:, np.flatnonzero(is_real & (genes[:, 0] == gene))].indices] *= KNOCK_DOWN
        columns.append(sparse.csc_array(rng.poisson(means)[:, None], dtype=np.float32))
    pairs = {"target": np.arange(N_GUIDES).repeat(N_GENES_PER_GUIDE), "feature": genes.ravel()}
    pairs["is_true"] = np.outer(is_real, np.arange(N_GENES_PER_GUIDE) == 0).ravel()
    covariates = np.column_stack([log_depths, mitochondrial])
    return sparse.hstack(columns, format="csc"), guides, covariates, pd.DataFrame(pairs)


def fit_screen(counts, guides, covariates, pairs):
    """Normalise the counts and test the pairs. Return the p-values in the order of the pairs."""
    values = counts.copy()
    values.data = np.log1p(values.data / np.exp(covariates[values.indices, 0]), dtype=np.float32)
    test = at.BayesianAllocator(n_jobs=N_JOBS, random_state=0)
    model = at.MultiTargetTest(test, pairs=pairs[["target", "feature"]], family="all")
    result = model.fit(values, guides, covariates=covariates).result_
    pvalues = np.empty(len(pairs))
    pvalues[np.lexsort((pairs["feature"], pairs["target"]))] = result.pvalues
    return pvalues


def against_sceptre(python):
    counts, guides, covariates, pairs = screen = simulated_screen()
    fit_screen(counts, guides, covariates, pairs[:400])
    found = []
    runs = {"adaptivetest": (seconds(lambda: found.append(fit_screen(*screen)), 1, False), *found)}
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(f"{folder}/counts", counts, compressed=False)
        sparse.save_npz(f"{folder}/guides", guides, compressed=False)
        np.save(f"{folder}/covariates", covariates)
        pairs[["target", "feature"]].to_csv(f"{folder}/pairs.csv", index=False)
        printed = subprocess.check_output([python, "-c", SCEPTRE, folder, str(N_JOBS)], text=True)
        runs["pysceptre"] = float(printed.split()[-1]), np.load(f"{folder}/pvalues.npy")
    rows = {
        name: {
            "seconds": elapsed,
            "ms for a pair": 1e3 * elapsed / len(pairs),
            "null under 0.05": np.mean(pvalues[~pairs["is_true"]] < 0.05),
            "null under 0.001": np.mean(pvalues[~pairs["is_true"]] < 0.001),
            "true under 0.001": np.mean(pvalues[pairs["is_true"]] < 0.001),
        }
        for name, (elapsed, pvalues) in runs.items()
    }
    show(f"{len(pairs):,} pairs among {N_CELLS:,} cells", pd.DataFrame(rows).T)


if __name__ == "__main__":
    papalexi()
    if len(sys.argv) > 1:
        against_sceptre(sys.argv[1])
