"""
A CRISPR screen
===============

Papalexi et al. (2021) knocked out 25 genes in cells that were stimulated with interferon gamma,
with several guides for each. Which guides change which genes? That is a test of every guide against
every gene, and one `MultiTargetTest` runs them all.

The three files are among the :doc:`public data </data>`, in the folder that ``ADAPTIVETEST_DATA``
names. They hold 299 of the genes, in 20,729 cells.
"""

import os
from pathlib import Path

import anndata as ad
import matplotlib.pyplot as plt
import pandas as pd
import scanpy as sc
from scipy import io

import adaptivetest as at

folder = Path(os.environ["ADAPTIVETEST_DATA"])
screen = ad.AnnData(
    io.mmread(folder / "papalexi_counts.mtx.gz").T.tocsr().astype("float32"),
    obs=pd.read_csv(folder / "papalexi_cells.csv.gz").rename(index=str),
    var=pd.DataFrame(index=(folder / "papalexi_genes.txt").read_text().split()),
)
sc.pp.normalize_total(screen)
sc.pp.log1p(screen)

# %%
# Each cell has one guide. The nine guides that target nothing are together the reference.
#
# The screen was done in three replicates, which differ in their expression and in their mix of
# guides. As ``strata``, they let cells be compared only within a replicate.
#
# The discoveries are going to be one list, so ``family="all"`` controls the false discovery rate of
# that list. Correcting within each guide would allow false discoveries for one guide in twenty,
# even if no guide did anything.
is_control = screen.obs["grna_target"] == "non-targeting"
controls = list(screen.obs.loc[is_control, "grna_id"].unique())

wilcoxon = at.BayesianAllocator(statistic="wilcoxon", n_jobs=-1, random_state=0)
test = at.MultiTargetTest(wilcoxon, reference=controls, family="all")
result = test.fit(screen, "grna_id", strata="bio_rep").result_
print(result)

# %%
# The table has a row for each guide and gene. Guides that hit the same gene should agree, so count
# how many of them support each discovery.
table = result.to_frame().reset_index()
knocked_out = screen.obs.groupby("grna_id")["grna_target"].first()
table["knocked_out"] = table["target"].map(knocked_out)
found = table[table["rejected"]].groupby(["knocked_out", "feature"])
support = found.agg(guides=("target", "size"), effect=("effect", "mean"), p=("pvalues", "min"))
print(support.sort_values("p").head(8))

# %%
# One guide's rows are an ordinary result, which prints and plots. Without the receptor, the genes
# that respond to interferon fall. Others then rise a little, if only because the cells were
# normalised to equal totals over so few genes.
at.pl.volcano(result.for_target("IFNGR1g1"))

# %%
# Can these p-values be trusted? The non-targeting guides are a negative control: test each against
# the other eight, in just the same way. Their p-values should follow the diagonal, while those of
# the real guides rise above it. The steps are large p-values, which got only 100 resamples.
control_test = at.MultiTargetTest(wilcoxon, reference="rest", family="all")
null = control_test.fit(screen[is_control], "grna_id", strata="bio_rep").result_
print(null.rejected.sum(), "discoveries among", null.tested.sum(), "tests of control guides")

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
at.pl.qq(null, ax=axes[0]).set_title("Non-targeting guides")
at.pl.qq(result, ax=axes[1]).set_title("Targeting guides")
