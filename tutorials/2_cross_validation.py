"""
Feature selection inside cross-validation
=========================================

Choosing genes on all samples, and then cross-validating a classifier on them, can make noise look
like a signature. Every estimator here is a scikit-learn selector, so it can sit in the pipeline.
"""

import matplotlib.pyplot as plt
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import adaptivetest as at

# %%
# ``min_features`` keeps the twenty best genes where fewer are discoveries, so that the classifier
# always has something to work with.
selector = at.BayesianAllocator(n_resamples=1000, min_features=20, random_state=0)
classifier = LogisticRegression(max_iter=1000)

accuracy = {}
for name, signal in ("noise", 0), ("signal", 0.01):
    adata = at.datasets.make_expression(60, 2000, signal=signal, effect=1, random_state=0)
    X, y = adata.X, adata.obs["condition"].to_numpy()
    outside = cross_val_score(classifier, selector.fit_transform(X, y), y)
    inside = cross_val_score(make_pipeline(selector, classifier), X, y)
    accuracy |= {f"{name}, selected first": outside.mean(), f"{name}, in pipeline": inside.mean()}

# %%
# On pure noise, only the pipeline gives an accuracy near the true one half.
fig, ax = plt.subplots(figsize=(6, 2.5), layout="constrained")
ax.barh(list(accuracy), list(accuracy.values()), color=["#8C8C8C", "#0072B2"])
ax.axvline(0.5, color="black", linestyle=":")
ax.set_xlabel("Cross-validated accuracy")
