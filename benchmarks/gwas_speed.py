"""Genome-wide fits against PLINK's adaptive permutation, and at ten times the size."""

import json
import time
from statistics import median

import pandas as pd

from . import data
from .gwas_data import plink, study
from .measure import in_new_process, show

REPEATS, LAZY_TURNS = 3, 5
PERMUTATION = "--model", "gen", "perm", "--cell", 0
SCRIPT = """
    import json, time
    import anndata, pandas as pd
    import adaptivetest as at
    from benchmarks.measure import peak_megabytes

    options = {{"correction": "none", "alpha": 1e-4, "n_jobs": 2, "random_state": 0}} | {options!r}
    lazy = options.pop("lazy", False)
    if lazy:
        import dask.array
    test = at.BayesianAllocator(**{{"statistic": "genotypic"}} | options)
    warm_up = at.datasets.make_genotypes(300, 40, odds_ratio=9, random_state=0)
    test.fit(warm_up, "phenotype", strata=[0, 1] * 150 if {strata!r} else None)

    imports, start = peak_megabytes(), time.perf_counter()
    adata = at.io.read_plink({prefix!r}, lazy=lazy)
    reading = time.perf_counter() - start
    strata = pd.read_csv({strata!r}, sep=" ", header=None)[2].to_numpy() if {strata!r} else None
    result = test.fit(adata, "phenotype", strata=strata).result_
    print(json.dumps({{
        "read": reading, "read + fit": time.perf_counter() - start,
        "MB": peak_megabytes() - imports, "found": int(result.rejected.sum()),
    }}))
"""


def once(script):
    start = time.perf_counter()
    return json.loads(in_new_process(script)) | {"process": time.perf_counter() - start}


def ours(prefix, peer=None, strata="", **options):
    script = SCRIPT.format(prefix=str(prefix), strata=strata, options=options)
    row = pd.DataFrame([once(script) for _ in range(REPEATS)]).median().to_dict()
    if peer:
        row |= {"PLINK": peer, "over read + fit": peer / row["read + fit"]}
        row["over process"] = peer / row["process"]
    return row


def plink_permutation(prefix, *options):
    return median(plink("--bfile", prefix, *PERMUTATION, *options) for _ in range(REPEATS))


def lazy_turn():
    """Run PLINK, the lazy fit and the same on ten times the SNPs, one straight after another."""
    peer = plink("--bfile", study(), *PERMUTATION)
    one, ten = (
        once(SCRIPT.format(prefix=str(study(times)), strata="", options={"lazy": True}))
        for times in (1, 10)
    )
    row = one | {f"ten times: {name}": value for name, value in ten.items()} | {"PLINK": peer}
    return row | {
        "PLINK over ours": peer / one["read + fit"],
        "ten over one": ten["read + fit"] / one["read + fit"],
    }


chr10, strata = data.FOLDER / "chr10", str(data.path("chr10.strata"))
peer = plink_permutation(study())
rows = {
    "cutoff 1e-4": ours(study(), peer),
    "cutoff 1e-4, exact=False": ours(study(), peer, exact=False),
    "cutoff 5e-8": ours(study(), peer, alpha=5e-8),
    "chr10, strata": ours(chr10, plink_permutation(chr10, "--within", strata), strata),
}
title = "Seconds, peak MB above the imports, and PLINK's time over ours. PLINK stops at p = 1e-6."
show(title, pd.DataFrame(rows).T)
show(
    "Lazily, in turns with PLINK",
    pd.DataFrame([lazy_turn() for _ in range(LAZY_TURNS)]).agg(["median", "min", "max"]).T,
)
