"""Results of several groups, laid out as scanpy has them and as one flat table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._utils._typing import Array, Floats, Ints
from ..inputs._matrix import loaded
from ..result import MultipleTestResult
from ..result._storage import split
from ._comparisons import Comparison
from ._fold_changes import GroupMeans

_SCANPY_COLUMNS = {
    "names": ("names", "O"),
    "scores": ("scores", "f4"),
    "logfoldchanges": ("logfoldchanges", "f4"),
    "pvals": ("pvalues", "f8"),
    "pvals_adj": ("pvalues_adjusted", "f8"),
}
"""Each of scanpy's arrays, with its column of the table and its type."""


def group_frame(
    result: MultipleTestResult, means: dict[str, Floats], estimator: Any
) -> pd.DataFrame:
    """Return one group's rows of the table, with a finite, signed score as scanpy needs it."""
    from ..statistics._registry import BY_NAME

    scores = result.extra.get("z", result.statistic)
    option = getattr(estimator, "statistic", "t")
    if isinstance(option, str) and option in BY_NAME and not BY_NAME[option]._is_signed:
        scores = np.copysign(scores, means["mean_group"] - means["mean_reference"])
    most = 1 + 1.1 * np.abs(scores[np.isfinite(scores)]).max(initial=0)
    scores = np.nan_to_num(scores, posinf=most, neginf=-most)
    columns = {"names": result.feature_names, "scores": scores, **split(result)[0], **means}
    return pd.DataFrame(columns, copy=False)


def order_by_score(frame: pd.DataFrame, is_signed: bool) -> Ints:
    """Return the genes in the order that scanpy itself would give them."""
    scores = frame["scores"] if is_signed else frame["scores"].abs()
    return np.argsort(-scores.to_numpy(), kind="stable")


def order_by_evidence(frame: pd.DataFrame, is_signed: bool) -> Ints:
    """Return the genes by rank: if signed, the higher ones first and the best lower one last."""
    signs = np.sign(frame["scores"].to_numpy()) if is_signed else np.ones(len(frame))
    return np.argsort(-signs / frame["rank"].to_numpy(), kind="stable")


def record_arrays(frames: dict[str, pd.DataFrame], orders: list[Ints]) -> dict[str, Array]:
    """Return the arrays that scanpy reads, which it expects to be sorted already."""
    arrays: dict[str, Array] = {}
    for name, (column, dtype) in _SCANPY_COLUMNS.items():
        columns = [frame[column] for frame in frames.values()]
        columns = [each.fillna(1) if name.startswith("pvals") else each for each in columns]
        ranked = [each.to_numpy()[order] for each, order in zip(columns, orders, strict=True)]
        arrays[name] = np.rec.fromarrays(ranked, dtype=[(group, dtype) for group in frames])
    return arrays


def shares_expressing(
    means: GroupMeans,
    comparisons: dict[str, Comparison],
    names: list[str],
    references: list[str] | None,
    genes: Any,
) -> dict[str, pd.DataFrame]:
    """Return scanpy's ``pts``, which has the reference's groups too, and its ``pts_rest``."""
    shown = [name for name in names if name in (references or [])]
    shown = [*comparisons, *shown]
    shown = shown if len(shown) < len(names) else names
    tables = {"pts": {name: means.share_expressing([names.index(name)]) for name in shown}}
    if references is None:
        pairs = comparisons.items()
        tables["pts_rest"] = {name: means.share_expressing(each.others) for name, each in pairs}
    return {key: pd.DataFrame(columns, index=genes) for key, columns in tables.items()}


def reference_label(references: list[str] | None) -> str:
    """Return the reference as scanpy's one word, in which "rest" always means all other cells."""
    if references is None:
        return "rest"
    return "the group rest" if references == ["rest"] else " + ".join(references)


def members_of(
    comparisons: dict[str, Comparison], codes: Ints, cells: pd.Index
) -> dict[str, Array]:
    """Return a cell of each group, and its size, by which it is found again under a new name."""
    groups = [each.group for each in comparisons.values()]
    _, firsts, sizes = np.unique(codes, return_index=True, return_counts=True)
    return {"cell": np.array(cells[firsts[groups]], dtype=object), "size": sizes[groups]}


def group_names(adata: Any, stored: Mapping[str, Any]) -> list[str]:
    """Return today's names of the stored groups.

    anndata renames the record arrays only if they have all categories.
    """
    written, groupby = list(stored["names"].dtype.names), stored["params"]["groupby"]
    if "members" not in stored or groupby not in adata.obs or not adata.obs_names.is_unique:
        return written
    labels = loaded(adata.obs)[groupby]
    found = labels.reindex(stored["members"]["cell"])
    sizes = labels.value_counts().reindex(found.to_numpy())
    is_same = found.is_unique and np.array_equal(sizes, stored["members"]["size"])
    return list(map(str, found)) if is_same else written


def flat_table(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return all groups' rows in one table."""
    parts = list(frames.values())
    groups = np.repeat(np.arange(len(parts)), len(parts[0]))
    columns = {"group": pd.Categorical.from_codes(groups, list(frames))}
    for name in parts[0]:
        columns[name] = np.concatenate([part[name].to_numpy() for part in parts])
    return pd.DataFrame(columns, copy=False)
