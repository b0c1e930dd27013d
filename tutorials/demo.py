"""Which genes tell monocytes from dendritic cells, in the blood cells that scanpy ships."""

import scanpy as sc

import adaptivetest as at

cells = sc.datasets.pbmc68k_reduced().raw.to_adata()
cells = cells[cells.obs["bulk_labels"].isin(["CD14+ Monocyte", "Dendritic"])]
cells = cells[:, cells.X.getnnz(axis=0) > 0]
print(f"{cells.n_obs} cells and {cells.n_vars} genes of pbmc68k_reduced\n")

result = at.BayesianAllocator(random_state=0).fit(cells, "bulk_labels").result_
print(result)

smallest = result.pvalues[result.tested].min()
print(f"\nBy sampling alone, the smallest p-value would have taken {1 / smallest:.0e} resamples.")
