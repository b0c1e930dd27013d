"""Results of several groups, laid out as scanpy has them and as one flat table."""

import itertools
import threading
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._utils._interrupts import uninterrupted
from .._utils._typing import Array, Floats, Ints
from ..decisions._rank import order_of
from ..inputs._matrix import loaded
from ..result import MultipleTestResult
from ..result._storage import columns_of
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


Rows: TypeAlias = dict[str, Array]
"""One group's part of each column of the table."""


def group_rows(result: MultipleTestResult, means: dict[str, Floats], estimator: Any) -> Rows:
    """Return one group's rows of the table, with a finite, signed score as scanpy needs it."""
    with uninterrupted():
        from ..statistics._registry import BY_NAME

    scores = result.extra.get("z", result.statistic)
    option = getattr(estimator, "statistic", "t")
    if isinstance(option, str) and option in BY_NAME and not BY_NAME[option]._is_signed:
        scores = np.copysign(scores, means["mean_group"] - means["mean_reference"])
    most = 1 + 1.1 * np.abs(scores[np.isfinite(scores)]).max(initial=0)
    scores = np.nan_to_num(scores, posinf=most, neginf=-most)
    return {"names": result.feature_names, "scores": scores, **columns_of(result), **means}


def order_by_score(rows: Rows, is_signed: bool) -> Ints:
    """Return the genes in the order that scanpy itself would give them."""
    return np.argsort(-(rows["scores"] if is_signed else np.abs(rows["scores"])), kind="stable")


def order_by_evidence(rows: Rows, is_signed: bool) -> Ints:
    """Return the genes by rank: if signed, the higher ones first and the best lower one last."""
    by_rank = order_of(rows["rank"])
    if not is_signed:
        return by_rank
    scores, neither = rows["scores"][by_rank], np.flatnonzero(rows["scores"] == 0)
    return np.concatenate([by_rank[scores > 0], neither, by_rank[scores < 0][::-1]])


class FlatTable:
    """All groups' rows, one group after another. Each is written straight to its place."""

    def __init__(self, groups: list[str], n_genes: int) -> None:
        self._groups, self._shape = groups, (len(groups), n_genes)
        self._columns: dict[str, Array] = {}
        self._names: list[list[str]] = [[] for _ in groups]
        self._lock = threading.Lock()

    def put(self, place: int, rows: Rows) -> None:
        """Write one group's rows. Threads may do so at once."""
        with self._lock:
            for name in rows.keys() - self._columns.keys():
                self._columns[name] = np.empty(self._shape, dtype=rows[name].dtype)
        self._names[place] = list(rows)
        for name, values in rows.items():
            self._columns[name][place] = values

    def record_arrays(self, order: Callable[[Rows], Ints], n_genes: int | None) -> dict[str, Array]:
        """Return the arrays that scanpy reads, which it expects to be sorted already."""
        length = len(range(self._shape[1])[:n_genes])
        arrays = {
            name: np.recarray(length, dtype=[(group, dtype) for group in self._groups])
            for name, (_, dtype) in _SCANPY_COLUMNS.items()
        }
        for place, group in enumerate(self._groups):
            rows = {name: values[place] for name, values in self._columns.items()}
            genes = order(rows)[:length]
            for name, (column, _) in _SCANPY_COLUMNS.items():
                ranked = rows[column][genes]
                arrays[name][group] = np.fmin(ranked, 1) if name.startswith("pvals") else ranked
        return dict(arrays)

    def frame(self) -> pd.DataFrame:
        """Return the table, with NaN where a group lacks a column that others have."""
        places = np.arange(len(self._groups), dtype=np.min_scalar_type(-len(self._groups)))
        groups = pd.Categorical.from_codes(places.repeat(self._shape[1]), self._groups)
        columns = {"group": pd.Series(groups)}
        for name in dict.fromkeys(itertools.chain(*self._names)):
            values = self._columns[name]
            if lacking := [place for place, own in enumerate(self._names) if name not in own]:
                values[lacking] = np.nan
            columns[name] = pd.Series(values.reshape(-1), dtype=values.dtype, copy=False)
        return pd.DataFrame(columns, copy=False)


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
