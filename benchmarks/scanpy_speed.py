"""Marker genes of 20,000 cells × 10,000 genes against scanpy's Wilcoxon test, and large plots."""

import io
import json
import tempfile

import numpy as np
import pandas as pd

import adaptivetest as at

from .measure import figure, in_new_process, quietly, seconds, show

SCRIPT = """
    import json, time, scanpy as sc, adaptivetest as at
    from benchmarks.measure import peak_megabytes
    imports = peak_megabytes()
    run = lambda adata: {call}
    run(at.datasets.make_cells(200, 50, random_state=0))  # Both compile or load kernels.
    adata = sc.read_h5ad({path!r})
    start = time.perf_counter()
    run(adata)
    elapsed, peak = time.perf_counter() - start, peak_megabytes() - imports
    matrix = (adata.X.data.nbytes + adata.X.indices.nbytes) / 1e6
    found = sc.get.rank_genes_groups_df(adata, None, pval_cutoff=0.05)
    row = {{"seconds": elapsed, "MB": peak, "over matrix": peak / matrix, "found": len(found)}}
    print(json.dumps(row))
"""
CALLS = {
    "scanpy": 'sc.tl.rank_genes_groups(adata, "cluster", method="wilcoxon")',
    "adaptivetest": 'at.tl.rank_genes_groups(adata, "cluster")',
    "adaptivetest, tol=0.01": 'at.tl.rank_genes_groups(adata, "cluster", estimator='
    'at.BayesianAllocator(statistic="wilcoxon", n_jobs=-1, random_state=0))',
}

with tempfile.TemporaryDirectory() as folder:
    adata, path = (
        at.datasets.make_cells(20_000, 10_000, n_clusters=8, random_state=0),
        f"{folder}/x.h5ad",
    )
    adata.write_h5ad(path)
    in_new_process(SCRIPT.split("    adata = ")[0].format(call=CALLS["adaptivetest"]))
    rows = {
        name: json.loads(in_new_process(SCRIPT.format(call=call, path=path)))
        for name, call in CALLS.items()
    }
table = pd.DataFrame(rows).T
table["over scanpy"] = table["seconds"] / table["seconds"].iloc[0]
show(
    f"8 clusters, {adata.X.nnz / np.prod(adata.shape):.1%} non-zero; peak memory above the imports",
    table,
)

sampler = at.BernoulliSampler(np.random.default_rng(1).random(10**6) ** 1.2, random_state=0)
result = quietly(at.BayesianAllocator(random_state=0).fit_sampler, sampler).result_
arguments = {
    "volcano": [np.random.default_rng(2).normal(size=10**6)],
    "manhattan": [np.arange(10**6) // 45_455],
}


def draw(name):
    fig, ax = figure()
    getattr(at.pl, name)(result, *arguments.get(name, []), ax=ax)
    fig.savefig(io.BytesIO())


show(
    "Seconds to draw and save a million features",
    pd.Series({name: seconds(lambda n=name: draw(n), 1, False) for name in at.pl.__all__}),
)
