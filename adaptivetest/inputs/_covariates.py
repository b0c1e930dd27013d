"""Covariates that add nothing to the design, and the names of categories."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from .._utils._checks import listing
from .._utils._typing import Bools
from .._utils._warnings import warn
from ._design import Covariate, Design

COLLINEAR = 1e-7
"""A column adds nothing if this share of its length is left by the others."""


def without_redundant(design: Design) -> Design:
    """Drop the covariates that follow from the strata and from those before them, and name them."""
    if design.covariates is None:
        return design
    is_kept = _adds_something(design)
    if is_kept.all():
        return design

    kept = tuple(compress(design.covariate_names, is_kept))
    partly_kept = {each.name for each in kept}
    dropped = [
        _category(each.name, each.level) if _is_part(each, partly_kept) else _label(each.name)
        for each in compress(design.covariate_names, ~is_kept)
    ]
    warn(
        f"Dropped the redundant covariate {', '.join(dict.fromkeys(dropped))}, which is constant "
        "or follows from the strata and the covariates before it."
    )
    columns = design.covariates[:, is_kept] if kept else None
    return replace(
        design, covariates=columns, covariate_names=kept, given_covariates=design.covariates
    )


def _is_part(covariate: Covariate, kept_names: set[Any]) -> bool:
    return covariate.level is not None and covariate.name in kept_names


def _adds_something(design: Design) -> Bools:
    """Return which columns Gram and Schmidt's process keeps."""
    assert design.covariates is not None
    shifted = design.covariates - design.covariates[0]
    shifted /= np.maximum(np.abs(shifted).max(axis=0), np.finfo(float).tiny)
    lengths = np.linalg.norm(shifted - shifted.mean(axis=0), axis=0)
    is_kept = np.zeros(lengths.size, dtype=bool)
    basis = np.zeros(shifted.shape[::-1])
    for place, rest in enumerate(design.centred(shifted).T):
        for _ in range(2):  # The second pass takes off what rounding left.
            rest = rest - (basis[:place] @ rest) @ basis[:place]
        if np.linalg.norm(rest) > COLLINEAR * lengths[place]:
            is_kept[place], basis[place] = True, rest / np.linalg.norm(rest)
    return is_kept


def categories(design: Design) -> Iterator[tuple[str, Bools]]:
    """Yield the name and the samples of each stratum, category, and value of a 0/1 covariate."""
    for code, name in enumerate(() if design.stratum_names is None else design.stratum_names):
        yield f"stratum {name!r}", design.strata == code
    if design.covariates is None:
        return
    references: dict[str, Any] = {}
    for each, column in zip(design.covariate_names, design.covariates.T, strict=True):
        if each.level is not None:
            yield _category(each.name, each.level), column == 1
            name = _category(each.name, each.reference)
            references[name] = references.get(name, True) & (column == 0)
        elif (values := np.unique(column)).size == 2:
            yield from ((_category(each.name, value), column == value) for value in values)
    yield from references.items()


def _label(name: Any) -> str:
    return f"in column {name} (from 0)" if isinstance(name, int) else listing([name])


def _category(name: Any, level: Any) -> str:
    return f"{_label(name)} = {listing([level])}"
