"""Realised false discovery rates on sparse genes in a small cluster: scanpy's tests and ours."""

import numpy as np
import pandas as pd
import scanpy as sc
from joblib import Parallel, delayed

import adaptivetest as at

from .measure import quietly, show

METHODS = {
    "scanpy t-test": lambda adata: sc.tl.rank_genes_groups(adata, "group", method="t-test"),
    "scanpy wilcoxon": lambda adata: sc.tl.rank_genes_groups(adata, "group", method="wilcoxon"),
    "scanpy wilcoxon, tie_correct": lambda adata: sc.tl.rank_genes_groups(
        adata, "group", method="wilcoxon", tie_correct=True
    ),
    "adaptivetest": lambda adata: at.tl.rank_genes_groups(adata, "group", groups=["small"]),
}


def one_data_set(seed):
    """Test 25 cells of 1,000, in genes that are 3% non-zero; 5% of them mark those cells."""
    options = {"n_clusters": 40, "signal": 1, "fold_change": 10, "density": 0.03}
    adata = at.datasets.make_cells(1000, 1000, random_state=seed, **options)
    null = at.datasets.make_cells(1000, 475, random_state=seed + 10**6, **options | {"signal": 0})
    adata = adata[:, adata.var["marker_of"] == "0"]
    adata = sc.concat([adata, null], axis=1, merge="first", index_unique="-")
    adata.obs["group"] = pd.Categorical(np.where(adata.obs["cluster"] == "0", "small", "others"))
    for name, run in METHODS.items():
        with np.errstate(invalid="ignore"):  # scanpy divides by 0 for genes without counts.
            quietly(run, adata)
        found = sc.get.rank_genes_groups_df(adata, "small", pval_cutoff=0.05)["names"]
        is_true = adata.var.loc[found, "is_true"].to_numpy()
        yield {
            "method": name,
            "FDR": np.sum(~is_true) / max(is_true.size, 1),
            "power": is_true.sum() / adata.var["is_true"].sum(),
        }


def rows_of(seed):
    return list(one_data_set(seed))


if __name__ == "__main__":
    runs = Parallel(-1)(delayed(rows_of)(seed) for seed in range(100))
    table = pd.DataFrame([row for rows in runs for row in rows]).groupby("method", sort=False)
    show("Nominal FDR 5%, 100 data sets", table.agg(["mean", "sem"]))
