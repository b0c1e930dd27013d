"""Marker genes, in the form that scanpy's getter and plots read."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._base import BaseTest
from .._utils._checks import check_choice, counted, listing, resolve_seed
from .._utils._typing import Array, Ints
from .._utils._warnings import warn
from ..allocators import BayesianAllocator
from ..inputs._blocks import is_out_of_core
from ..inputs._columns import by_name, encode, read_columns
from ..inputs._matrix import SharedTable, Table, read_table
from ..result import MultipleTestResult
from ..result._storage import FORMAT_VERSION, settings, split
from ._common import check_arguments, column_names, own_copy
from ._fold_changes import GroupMeans
from ._layout import flat_table, group_frame, record_arrays

if TYPE_CHECKING:
    from anndata import AnnData


def rank_genes_groups(
    adata: AnnData,
    groupby: str,
    *,
    groups: str | Iterable[Any] = "all",
    reference: Any = "rest",
    estimator: Any = None,
    strata: Any = None,
    units: Any = None,
    layer: str | None = None,
    use_raw: bool = False,
    mask_var: Any = None,
    key_added: str | None = "rank_genes_groups",
    copy: bool = False,
) -> AnnData | None:
    """Rank the genes that mark each group, with permutation p-values.

    It stands in for ``scanpy.tl.rank_genes_groups``. Cells of one donor are not independent, so
    pass `units` to compare conditions. Clusters found in the same data differ by construction, so
    their p-values rank genes but do not show that the clusters are real.

    Parameters
    ----------
    adata : AnnData
        Log1p expression. It is changed only if all tests succeed.
    groupby : str
        The obs column of the groups. Cells without one are left out, with a warning.
    groups : "all" or list, default="all"
        The groups to test. One with a single cell or unit is skipped, with a warning.
    reference : "rest" or a group, default="rest"
        What each group is compared with.
    estimator : estimator, default=None
        A copy of it is fitted for each group, with one seed, and corrects over that group's
        genes. None is ``BayesianAllocator(statistic="wilcoxon", tol=0.02, n_jobs=-1,
        random_state=0)``. That is twice the usual `tol`, for under half the time. A
        statistic of your own gets the labels 1 for the group and 0 for its reference.
    strata, units : str, list of str or array-like, default=None
        The design, as for an estimator's ``fit``.
    layer : str, default=None
        The layer to test in place of ``X``.
    use_raw : bool, default=False
        Test ``adata.raw``. Unlike scanpy, this happens only when asked for.
    mask_var : str or array of bool, default=None
        The genes to test, or the var column that marks them.
    key_added : str, default="rank_genes_groups"
        The key in ``uns``.
    copy : bool, default=False
        Write to a copy and return it.

    Returns
    -------
    AnnData or None
        The copy, if one was asked for. ``uns[key_added]`` gets:

        ``"names"``, ``"scores"``, ``"pvals"``, ``"pvals_adj"``, ``"logfoldchanges"``, ``"params"``
            As scanpy writes them, by falling score. An untested gene has score 0 and p-value 1.
            Fold changes are NaN, with a warning, unless the values look like log1p ones.
        ``"table"``
            A row for each group and gene: all columns of the result, and the means.
        ``"results"``, ``"estimator"``, ``"format_version"``
            Each group's scalars, which `get_result` reads, and the estimator's options.

    Examples
    --------
    >>> import adaptivetest as at
    >>> adata = at.datasets.make_cells(n_genes=200, random_state=0)
    >>> at.tl.rank_genes_groups(adata, "cluster")
    >>> best = adata.uns["rank_genes_groups"]["names"]["2"][0]
    >>> adata.var.loc[best, "marker_of"]
    '2'
    """
    key_added = "rank_genes_groups" if key_added is None else key_added
    check_arguments(adata, key_added)
    default = BayesianAllocator(statistic="wilcoxon", tol=0.02, n_jobs=-1, random_state=0)
    estimator = own_copy(estimator, default)
    layer = estimator.layer if layer is None else layer
    if hasattr(estimator, "random_state"):
        estimator.random_state = resolve_seed(estimator.random_state)

    table = _labelled_cells(_expression(adata, layer, use_raw, mask_var), groupby)
    labelled = adata.obs[groupby].notna().to_numpy()
    design = {
        role: _of_cells(role, value, adata, labelled)
        for role, value in (("strata", strata), ("units", units))
        if value is not None
    }
    codes, levels = encode(groupby, read_columns(groupby, groupby, table).iloc[:, 0])
    names = [str(level) for level in levels]
    comparisons = _comparisons(codes, names, groups, str(reference), design.get("units"))

    results = _test(estimator, table, codes, names, comparisons, design)
    means = GroupMeans(table.matrix, codes, adata.uns.get("log1p", {}).get("base"))
    means.warn_unless_logged()
    frames = {
        names[group]: group_frame(results[group], means.columns(group, others), estimator)
        for group, others in comparisons.items()
    }

    first = next(iter(results.values()))
    params = {
        "groupby": groupby,
        "reference": str(reference),
        "method": f"adaptivetest_{first.extra['statistic']}",
        "use_raw": bool(use_raw),
        "layer": layer,
        "corr_method": first.correction,
    }
    adata = adata.copy() if copy else adata
    adata.uns[key_added] = {
        "params": params | column_names(adata, strata=strata, units=units),
        **record_arrays(frames),
        "table": flat_table(frames),
        # By position, since a key cannot hold the "/" that a group's name may have.
        "results": {str(place): split(result)[1] for place, result in enumerate(results.values())},
        "estimator": settings(estimator),
        "format_version": FORMAT_VERSION,
    }
    return adata if copy else None


def _expression(adata: AnnData, layer: str | None, use_raw: bool, mask_var: Any) -> Table:
    check_choice("use_raw", use_raw, (True, False, None))
    if use_raw and (layer is not None or adata.raw is None):
        raise ValueError("use_raw=True needs an AnnData with .raw, and no layer.")
    source = adata.raw if use_raw else adata
    table = read_table(source.X, None) if use_raw else read_table(adata, layer)
    if is_out_of_core(table.matrix):
        raise ValueError("rank_genes_groups needs the matrix in memory: use adata.to_memory().")
    matrix, genes = table.matrix, np.array(source.var_names, dtype=object)
    if mask_var is not None:
        if isinstance(mask_var, str) and mask_var not in source.var:
            raise ValueError(
                f"mask_var={mask_var!r} is not a column of {'raw.' * bool(use_raw)}var."
            )
        mask_var = by_name(mask_var, genes)
        mask = np.asarray(source.var[mask_var] if isinstance(mask_var, str) else mask_var)
        if mask.dtype != bool or mask.shape != genes.shape or not mask.any():
            raise ValueError(f"mask_var must be {genes.size:,} bools, at least one of them True.")
        matrix, genes = matrix[:, mask], genes[mask]
    return Table(matrix, genes, adata.obs_names, adata.obs)


def _labelled_cells(table: Table, groupby: str) -> Table:
    assert table.obs is not None
    if not isinstance(groupby, str) or groupby not in table.obs:
        raise ValueError(
            f"groupby must be one of {listing(table.obs.columns, 20)}; got {groupby!r}."
        )
    matrix, obs = table.matrix, table.obs
    if (missing := obs[groupby].isna().to_numpy()).any():
        cells = counted(missing.sum(), "cell")
        warn(f"Left out {cells} without a {groupby!r}: {listing(obs.index[missing])}.")
        matrix, obs = matrix[~missing], obs[~missing]
    return SharedTable(matrix, table.columns, obs.index, obs)


def _of_cells(role: str, value: Any, adata: AnnData, cells: Array) -> pd.DataFrame:
    """Return a design's columns for some cells. The others may lack a value."""
    whole = Table(np.empty((adata.n_obs, 0)), None, adata.obs_names, adata.obs)
    return read_columns(role, value, whole, rows=cells).reset_index(drop=True)


def _comparisons(
    codes: Ints, names: list[str], groups: Any, reference: str, units: pd.DataFrame | None
) -> dict[int, list[int]]:
    """Return, for each group to test, the groups that it is compared with."""
    if isinstance(groups, str | Integral):
        wanted = names if groups == "all" else [str(groups)]
    else:
        wanted = [str(group) for group in groups]
    unknown = [name for name in wanted + [reference] * (reference != "rest") if name not in names]
    if unknown:
        raise ValueError(
            f"There are no cells of {listing(unknown)}. The groups are {listing(names, 30)}."
        )

    members = codes if units is None else codes[~units.assign(_group=codes).duplicated()]
    sizes = np.bincount(members)
    tested = [names.index(name) for name in wanted if name != reference or reference == "rest"]
    if small := [names[group] for group in tested if sizes[group] < 2]:
        member = "cell" if units is None else "unit"
        warn(f"Skipped group {listing(small)}, which has only 1 {member}.")
    comparisons = {
        group: [names.index(reference)]
        if reference != "rest"
        else [g for g in range(len(names)) if g != group]
        for group in tested
        if sizes[group] > 1
    }
    if not comparisons or len(names) < 2:
        raise ValueError("No group is left to test. It takes two groups of at least two.")
    return comparisons


def _test(
    estimator: BaseTest,
    table: Table,
    codes: Ints,
    names: list[str],
    comparisons: dict[int, list[int]],
    design: dict[str, pd.DataFrame],
) -> dict[int, MultipleTestResult]:
    """Fit each comparison, and say which groups each error or warning is about."""
    results: dict[int, MultipleTestResult] = {}
    notes: dict[tuple[str, type[Warning]], list[str]] = {}
    for group, others in comparisons.items():
        cells = np.isin(codes, [group, *others])
        part = table if cells.all() else Table(table.matrix[cells], table.columns)
        labels = (codes[cells] == group).astype(int)
        arguments = {role: frame[cells].reset_index(drop=True) for role, frame in design.items()}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fitted = own_copy(estimator, estimator).fit(part, labels, **arguments)
            except ValueError as error:
                error.add_note(f"This happened for group {names[group]!r}.")
                raise
        results[group] = fitted.result_
        other = names[others[0]] if len(others) == 1 else "the rest"
        results[group].extra["contrast"] = f"{names[group]} against {other}"
        for each in caught:
            notes.setdefault((str(each.message), each.category), []).append(names[group])
    for (message, category), concerned in notes.items():
        warn(f"Group {listing(dict.fromkeys(concerned))}: {message}", category)
    return results
