"""Marker genes against scanpy's and illico's Wilcoxon tests, and large plots.

illico is no dependency of ours: ``pip install illico`` first.
"""

import io
import itertools
import json
import os
import tempfile
from dataclasses import replace

import numpy as np
import pandas as pd

import adaptivetest as at

from .measure import figure, in_new_process, quietly, seconds, show
from .release import ROOT, release_folder

REPEATS = 3
SCRIPT = """
    import json, os, time
    os.environ["TQDM_DISABLE"] = "1"
    import illico, loguru, scanpy as sc, adaptivetest as at
    from benchmarks.measure import peak_megabytes
    loguru.logger.remove()
    imports = peak_megabytes()
    run = lambda adata, reference={reference!r}: {call}
    run(at.datasets.make_cells(2000, 300, random_state=0))  # All compile or load kernels.
    adata = sc.read_h5ad({path!r})
    start = time.perf_counter()
    run(adata)
    print(json.dumps({{"seconds": time.perf_counter() - start, "MB": peak_megabytes() - imports}}))
"""
CALLS = {
    "adaptivetest": 'at.tl.rank_genes_groups(adata, "cluster", reference=reference or "rest")',
    "scanpy": 'sc.tl.rank_genes_groups(adata, "cluster", reference=reference or "rest", '
    'method="wilcoxon")',
    "illico": 'illico.asymptotic_wilcoxon(adata, group_keys="cluster", reference=reference, '
    "is_log1p=True, n_threads=2)",
}
WITH_ILLICO = {name: CALLS[name] for name in ("adaptivetest", "illico")}
RELEASE = {"last release": CALLS["adaptivetest"]}
# The number of cells, the reference, the options of the simulation, and who runs.
RUNS = {
    "default": (20_000, None, {}, CALLS),
    "more markers": (20_000, None, {"signal": 0.4}, CALLS),
    "weak markers": (20_000, None, {"signal": 0.3, "fold_change": 1.3}, CALLS),
    "few markers": (20_000, None, {"signal": 0.005, "fold_change": 1.5}, CALLS),
    "sparser": (20_000, None, {"density": 0.03}, CALLS),
    "ten times the cells": (200_000, None, {}, {"adaptivetest": CALLS["adaptivetest"]}),
    "200 groups against one": (20_000, "0", {"n_clusters": 201}, CALLS | RELEASE),
    "2,000 groups against one": (100_000, "0", {"n_clusters": 2001}, WITH_ILLICO | RELEASE),
    "200 groups against a large one": (20_000, "0", {"n_clusters": 221}, WITH_ILLICO),
}
N_MERGED = 21
"""So many clusters together are the large control, which has a tenth of the cells."""


def in_folder(name, script):
    """Run a script in a new process, with the library as it is or as it was released."""
    folder = release_folder() if name in RELEASE else ROOT
    return in_new_process(script, cwd=folder, env=os.environ | {"PYTHONPATH": str(ROOT)})


rows = {}
with tempfile.TemporaryDirectory() as folder:
    path = f"{folder}/x.h5ad"
    for seed, (run, (n_cells, reference, options, names)) in enumerate(RUNS.items()):
        options = {"n_clusters": 8, "random_state": seed} | options
        cells = at.datasets.make_cells(n_cells, 10_000, **options)
        if "large" in run:
            codes = np.maximum(cells.obs["cluster"].cat.codes - N_MERGED + 1, 0)
            cells.obs["cluster"] = pd.Categorical(codes.astype(str))
        cells.write_h5ad(path)
        del cells
        # The tools take turns, so that a slow spell of the machine falls on all.
        for turn, name in itertools.product(range(REPEATS), names):
            if not turn or (name in WITH_ILLICO and "illico" in names):
                script = SCRIPT.format(call=names[name], path=path, reference=reference)
                rows[run, name, turn] = json.loads(in_folder(name, script).splitlines()[-1])
table = pd.DataFrame(rows).T.groupby(level=[0, 1], sort=False).median().unstack(sort=False)
for measure in "seconds", "MB":
    table[measure, "over illico"] = table[measure, "adaptivetest"] / table[measure, "illico"]
show("10,000 genes; peak memory above the imports", table)

sampler = at.BernoulliSampler(np.random.default_rng(1).random(10**6) ** 1.2, random_state=0)
result = quietly(at.BayesianAllocator(random_state=0).fit_sampler, sampler).result_
effect, mean = np.random.default_rng(2).normal(size=(2, 10**6))
result = replace(result, mean=mean)
arguments = {
    "volcano": [effect],
    "ma": [effect],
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
