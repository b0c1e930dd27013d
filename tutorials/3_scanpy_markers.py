"""
Marker genes in scanpy, with donors
===================================

Change ``sc.tl`` to ``at.tl``, and keep the rest of the notebook.
"""

import scanpy as sc

import adaptivetest as at

pbmc = sc.datasets.pbmc68k_reduced()
at.tl.rank_genes_groups(pbmc, "bulk_labels", use_raw=True)
print(sc.get.rank_genes_groups_df(pbmc, "CD19+ B").head())
axes = sc.pl.rank_genes_groups_dotplot(
    pbmc, n_genes=2, dendrogram=False, show=False, figsize=(9, 6)
)
axes["mainplot_ax"].figure.subplots_adjust(left=0.25, bottom=0.2, top=0.8)

# %%
# Cells of one donor are not independent. In these cells the treatment does nothing at all, but
# donors differ, and a test of cells takes that for an effect of the treatment.
cells = at.datasets.make_cells(4000, 300, donor_effect=0.4, density=0.2, random_state=0)
at.tl.rank_genes_groups(cells, "condition", groups=["treated"])
by_cell = at.tl.get_result(cells, "rank_genes_groups", group="treated")
print(by_cell.rejected.sum(), "false discoveries")
at.pl.pvalue_histogram(by_cell)

# %%
# With ``units``, the eight donors trade labels whole. They can do so in only 70 ways, which the
# warning points out: no number of cells makes up for few donors.
at.tl.rank_genes_groups(cells, "condition", groups=["treated"], units="donor")
by_donor = at.tl.get_result(cells, "rank_genes_groups", group="treated")
print(by_donor.rejected.sum(), "false discoveries")
at.pl.pvalue_histogram(by_donor)

# %%
# Every donor has cells of every cluster. So for markers the donor is a stratum, and the cells of
# one cluster in one donor are a unit.
at.tl.rank_genes_groups(cells, "cluster", groups=["0"], strata="donor", units=["donor", "cluster"])
print(sc.get.rank_genes_groups_df(cells, "0").head())
