"""Marker genes against scanpy and illico, and large plots.

illico is no dependency of ours: ``pip install illico`` first. Name some `RUNS` as arguments to time
only those.
"""

import io
import itertools
import json
import os
import sys
import tempfile
from dataclasses import replace
from functools import partial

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
    run(sc.read_h5ad({small!r}))  # All compile or load kernels.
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
T_TESTS = {
    "adaptivetest": CALLS["adaptivetest"],
    "t-test": 'at.tl.rank_genes_groups(adata, "cluster", method="t-test")',
    "with depth": 'at.tl.rank_genes_groups(adata, "cluster", covariates="depth")',
    "scanpy's t-test": 'sc.tl.rank_genes_groups(adata, "cluster", method="t-test")',
}
TIMED_ONCE = "scanpy", "last release"
RELEASE = {"last release": CALLS["adaptivetest"]}
LARGE_CONTROL = {"n_clusters": 221, "n_merged": 21}
"""The merged clusters are the control, which has a tenth of the cells."""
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
    "200 groups against a large one": (20_000, "0", LARGE_CONTROL, WITH_ILLICO),
    "other tests": (20_000, None, {"random_state": 0}, T_TESTS),
}


def in_folder(name, script):
    """Run a script in a new process, with the library as it is or as it was released."""
    folder = release_folder() if name in RELEASE else ROOT
    return in_new_process(script, cwd=folder, env=os.environ | {"PYTHONPATH": str(ROOT)})


def write_cells(path, n_cells, n_genes, n_merged=1, **options):
    """Write simulated cells. Their depth is the logarithm of the number of genes detected."""
    cells = at.datasets.make_cells(n_cells, n_genes, **options)
    cells.obs["depth"] = np.log(np.diff(cells.X.tocsr().indptr))
    if n_merged > 1:
        codes = np.maximum(cells.obs["cluster"].cat.codes - n_merged + 1, 0)
        cells.obs["cluster"] = pd.Categorical(codes.astype(str))
    cells.write_h5ad(path)


def markers(runs):
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        paths = {"small": f"{folder}/small.h5ad", "path": f"{folder}/x.h5ad"}
        write_cells(paths["small"], 2000, 300, random_state=0)
        for run in runs:
            n_cells, reference, options, calls = RUNS[run]
            options = {"n_clusters": 8, "random_state": list(RUNS).index(run)} | options
            write_cells(paths["path"], n_cells, 10_000, **options)
            # The tools take turns, so that a slow spell of the machine falls on all.
            for turn, name in itertools.product(range(REPEATS if len(calls) > 1 else 1), calls):
                if not (turn and name in TIMED_ONCE):
                    script = SCRIPT.format(call=calls[name], reference=reference, **paths)
                    rows[run, name, turn] = json.loads(in_folder(name, script).splitlines()[-1])
    table = pd.DataFrame(rows).T.groupby(level=[0, 1], sort=False).median()
    ours = table.xs("adaptivetest", level=1)
    ratios = {
        "ours over it": table.rdiv(ours, level=0),
        "it over ours": table.div(ours, level=0),
    }
    show("10,000 genes; peak memory above the imports", pd.concat({"": table} | ratios, axis=1))


def plots():
    sampler = at.BernoulliSampler(np.random.default_rng(1).random(10**6) ** 1.2, random_state=0)
    result = quietly(at.BayesianAllocator(random_state=0).fit_sampler, sampler).result_
    effect, mean = np.random.default_rng(2).normal(size=(2, 10**6))
    result = replace(result, mean=mean)
    arguments = {"volcano": [effect], "ma": [effect], "manhattan": [np.arange(10**6) // 45_455]}

    def draw(name):
        fig, ax = figure()
        getattr(at.pl, name)(result, *arguments.get(name, []), ax=ax)
        fig.savefig(io.BytesIO())

    times = {name: seconds(partial(draw, name), 1, False) for name in at.pl.__all__}
    show("Seconds to draw and save a million features", pd.Series(times))


if __name__ == "__main__":
    markers(sys.argv[1:] or RUNS)
    if not sys.argv[1:]:
        plots()
