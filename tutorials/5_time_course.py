"""
A time course
=============

Six times, with six arrays at each. The order-restricted statistic asks whether a gene rises, falls,
peaks or dips, and reports which. Guo and Peddada's allocator makes its bootstrap cheap.
"""

import matplotlib.pyplot as plt
import pandas as pd

import adaptivetest as at

adata = at.datasets.make_time_course(n_genes=1000, signal=0.2, random_state=0)
test = at.ConfidenceIntervalAllocator(
    statistic="order_restricted", resampling="bootstrap", max_resamples=10_000, random_state=0
)
at.tl.annotate(adata, "time", estimator=test)
print(at.tl.get_result(adata))

# %%
# The profile is the best fit, and not a test of its own: a turn is often placed one step off.
found = adata.var.query("adaptivetest_rejected")
print(pd.crosstab(found["profile"], found["adaptivetest_profile"]).to_string())

# %%
means = adata.to_df().groupby(adata.obs["time"]).mean()
fig, axes = plt.subplots(2, 5, sharex=True, sharey=True, figsize=(11, 4.5), layout="constrained")
for ax, (profile, genes) in zip(axes.flat, found.groupby("adaptivetest_profile"), strict=False):
    ax.plot(means[genes.index] - means[genes.index].mean(), color="#0072B2", alpha=0.4)
    ax.set_title(profile)
fig.supxlabel("Hours")
