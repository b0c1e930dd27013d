"""The strata and covariates as orthonormal columns, and the covariates that add nothing."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from .._utils._typing import Floats
from .._utils._warnings import warn
from ..inputs._categories import category_label
from ..inputs._codes import membership
from ..inputs._design import Covariate, Design
from ..inputs._names import covariate_label

COLLINEAR = 1e-7
"""A column adds nothing if this share of its length is left by the others."""


def without_redundant(design: Design) -> Design:
    """Drop the covariates that follow from the strata and from those before them, and name them."""
    if design.covariates is None:
        return design
    is_kept: Any = _gram_schmidt(design).any(axis=0)
    if is_kept.all():
        return design

    kept = tuple(compress(design.covariate_names, is_kept))
    partly_kept = {each.name for each in kept}
    dropped = [_name(each, partly_kept) for each in compress(design.covariate_names, ~is_kept)]
    warn(
        f"Dropped the redundant covariate {', '.join(dict.fromkeys(dropped))}, which is constant "
        "or follows from the strata and the covariates before it."
    )
    columns = design.covariates[:, is_kept] if kept else None
    return replace(
        design, covariates=columns, covariate_names=kept, given_covariates=design.covariates
    )


def _name(dropped: Covariate, kept_names: set[Any]) -> str:
    """Name a covariate, or the part of it that was dropped if another was kept."""
    if dropped.name not in kept_names:
        return covariate_label(dropped.name)
    if dropped.level is None:
        return f"{covariate_label(dropped.name)} (a part of it)"
    return category_label(dropped.name, dropped.level)


def strata_basis(design: Design) -> Floats:
    """Return the indicators of the strata, with length 1."""
    return membership(design.strata).toarray() / np.sqrt(np.bincount(design.strata))


def covariate_basis(design: Design) -> Floats:
    """Return what each covariate adds to the strata and to those before it, with length 1."""
    if design.covariates is None:
        return np.empty((design.n_samples, 0))
    if "covariate basis" not in design.derived:
        columns = _gram_schmidt(design)
        # Scorers run along the samples.
        design.derived["covariate basis"] = np.asfortranarray(columns[:, columns.any(axis=0)])
    return design.derived["covariate basis"]


def _gram_schmidt(design: Design) -> Floats:
    """Return an orthonormal column for each covariate, or zeros if it adds nothing."""
    assert design.covariates is not None
    shifted = design.covariates - design.covariates[0]
    shifted /= np.maximum(np.abs(shifted).max(axis=0), np.finfo(float).tiny)
    lengths = np.linalg.norm(shifted - shifted.mean(axis=0), axis=0)
    basis = np.zeros(shifted.shape[::-1])
    for place, rest in enumerate(design.centred(shifted).T):
        for _ in range(2):  # The second pass takes off what rounding left.
            rest = rest - (basis[:place] @ rest) @ basis[:place]
        if np.linalg.norm(rest) > COLLINEAR * lengths[place]:
            basis[place] = rest / np.linalg.norm(rest)
    return basis.T
