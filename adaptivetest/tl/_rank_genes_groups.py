"""Marker genes, in the form that scanpy's getter and plots read."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._utils._checks import check_choice, check_count
from .._utils._typing import Array
from ..inputs._columns import read_columns
from ..inputs._labels import encode
from ..inputs._matrix import Table, loaded
from ..inputs._reordering import python_line
from ..result._storage import FORMAT_VERSION, settings
from ._cells import Cells
from ._common import check_arguments, column_names
from ._comparisons import (
    as_categorical,
    comparisons_of,
    expression,
    labelled_cells,
    reference_groups,
    uses_raw,
)
from ._fold_changes import PSEUDOCOUNT
from ._layout import (
    members_of,
    order_by_evidence,
    order_by_score,
    reference_label,
    shares_expressing,
)
from ._options import marker_estimator
from ._search import Search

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
    use_raw: bool | None = False,
    mask_var: Any = None,
    key_added: str | None = "rank_genes_groups",
    copy: bool = False,
    method: str | None = None,
    n_genes: int | None = None,
    rankby_abs: bool = False,
    pts: bool = False,
    corr_method: str | None = None,
    tie_correct: bool | None = None,
    mean_in_log_space: bool | None = True,
    alpha: float | None = None,
    covariates: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool | None = None,
    match_covariates: bool | None = None,
) -> AnnData | None:
    """Rank the genes that mark each group, with permutation p-values.

    It stands in for ``scanpy.tl.rank_genes_groups``. Cells of one donor are not independent, so
    pass `units` to compare conditions. Clusters found in the same data differ by construction, so
    their p-values rank genes but do not show that the clusters are real.

    Parameters
    ----------
    adata : AnnData
        Log1p expression, in memory, backed or in Dask. It is changed only if all tests succeed.
    groupby : str
        The obs column of the groups. Cells without one are left out, with a warning. A column of
        text is made categorical, as scanpy's plots and dendrogram need it.
    groups : "all" or list, default="all"
        The groups to test. One with a single cell or unit is skipped, with a warning.
    reference : "rest", a group or a list of groups, default="rest"
        What each group is compared with. A list is those groups together, so ``["rest"]`` is a
        group of that name.
    estimator : estimator, default=None
        A copy of it is fitted for each group, with one seed, and corrects over that group's
        genes. None is ``BayesianAllocator(statistic="wilcoxon", n_jobs=-1, random_state=0)``.
        A given one brings its own statistic, which is Student's t unless you name another. A
        statistic of your own gets the labels 1 for the group and 0 for its reference.
    strata, units, covariates : str, list of str or array-like, default=None
        The design, as for an estimator's ``fit``. Covariates need Student's t, which is then the
        default.
    layer : str, default=None
        The layer to test in place of ``X``.
    use_raw : bool or None, default=False
        Test ``adata.raw``. None, which is scanpy's default but not ours, does so if there is one
        and no `layer`.
    mask_var : str or array of bool, default=None
        The genes to test, or the var column that marks them.
    key_added : str, default="rank_genes_groups"
        The key in ``uns``.
    copy : bool, default=False
        Write to a copy and return it.
    method : {"wilcoxon", "t-test"}, default=None
        The statistic, by scanpy's name: its ``"t-test"`` is Welch's. Genes are then in
        scanpy's own order, by score. None is Wilcoxon's, with genes in the order of their `rank`:
        the best marker is first, and the gene that is most surely lower in the group is last.
        A one-sided test has its best gene first.
    n_genes : int, default=None
        How many genes to write in scanpy's arrays. None is all. The table always has all.
    rankby_abs : bool, default=False
        Put the strongest genes first, whether they are higher or lower in the group.
    pts : bool, default=False
        Also write the share of cells that express each gene, as ``"pts"`` and ``"pts_rest"``.
    corr_method : str, default=None
        ``"benjamini-hochberg"``, which None is, ``"bonferroni"``, or an estimator's ``correction``.
    tie_correct : bool, default=None
        Whether Wilcoxon scores allow for ties. The p-values always do. None is False with
        ``method="wilcoxon"``, as in scanpy, and otherwise True. False orders genes by score.
    mean_in_log_space : bool, default=True
        Whether fold changes compare the means of the log values, as scanpy 1 does. False compares
        the means of the values before the logarithm. The test is of the log values either way.
    alpha, n_jobs, random_state, verbose, match_covariates : default=None
        These options of the estimator. One that contradicts a given estimator raises.

    Returns
    -------
    AnnData or None
        The copy, if one was asked for. ``uns[key_added]`` gets:

        ``"names"``, ``"scores"``, ``"pvals"``, ``"pvals_adj"``, ``"logfoldchanges"``, ``"params"``
            As scanpy writes them, in the order that `method` describes. An untested gene has score
            0 and p-value 1. Fold changes are NaN, with a warning, unless the values look like log1p
            ones.
        ``"table"``
            A row for each group and gene: all columns of the result, the means, and
            ``"logfoldchanges_pseudocount"``, for which 0.01 is added to both means. With a design,
            means and fold changes are adjusted for it. With covariates, ``"unreliable"`` marks the
            discoveries that need `match_covariates`.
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
    tie_correct = method is None if tie_correct is None else tie_correct
    for name, value in ("rankby_abs", rankby_abs), ("pts", pts), ("tie_correct", tie_correct):
        check_choice(name, value, (True, False))
    check_choice("mean_in_log_space", mean_in_log_space, (True, False, None))
    in_log_space = mean_in_log_space is None or bool(mean_in_log_space)
    if n_genes is not None:
        check_count("n_genes", n_genes)
    if copy and adata.isbacked:
        raise ValueError("A backed AnnData cannot be copied in memory. Use copy=False.")
    options = {"alpha": alpha, "n_jobs": n_jobs, "random_state": random_state, "verbose": verbose}
    options["match_covariates"] = match_covariates
    is_default = estimator is None and method is None
    estimator = marker_estimator(estimator, method, corr_method, **options)
    if is_default and covariates is not None:
        estimator.statistic = "t"
    layer = estimator.layer if layer is None else layer
    use_raw = uses_raw(adata, use_raw, layer, mask_var)

    table, is_labelled = labelled_cells(expression(adata, layer, use_raw, mask_var), groupby)
    given = {"strata": strata, "units": units, "covariates": covariates}
    design = {
        role: _of_cells(role, value, adata, is_labelled)
        for role, value in given.items()
        if value is not None
    }
    labels = as_categorical(read_columns(groupby, groupby, table).iloc[:, 0])
    codes, levels = encode(labels)
    names, references = [str(level) for level in levels], reference_groups(reference)
    comparisons = comparisons_of(codes, names, groups, references, design.get("units"))

    cells = Cells(table, codes, design, estimator, comparisons)
    means = cells.group_means(adata.uns.get("log1p"), in_log_space)
    search = Search(estimator, cells, means, bool(tie_correct), groupby)
    flat, results = search.run(comparisons)
    means.warn_unless_logged()
    shares = shares_expressing(means, comparisons, names, references, table.columns) if pts else {}
    del search, cells, means  # Memory peaks while the arrays are built.

    if method is None and tie_correct:
        is_one_sided = getattr(estimator, "alternative", None) in ("greater", "less")
        order, is_signed = order_by_evidence, not (rankby_abs or is_one_sided)
    else:
        order, is_signed = order_by_score, not rankby_abs
    arrays = flat.record_arrays(partial(order, is_signed=is_signed), n_genes and int(n_genes))

    params = {
        "groupby": groupby,
        "reference": reference_label(references),
        "method": f"adaptivetest_{results[0]['extra']['statistic']}",
        "use_raw": use_raw,
        "layer": layer,
        "corr_method": corr_method or results[0]["correction"],
        "mean_in_log_space": in_log_space,
    }
    stored = {
        "params": params | column_names(adata, **given),
        **arrays,
        **shares,
        "table": flat.frame(),
        # By position, since a key cannot hold the "/" that a group's name may have.
        "results": {str(place): result for place, result in enumerate(results)},
        "members": members_of(comparisons, codes, table.sample_names),
        "estimator": settings(estimator),
        "pseudocount": PSEUDOCOUNT,
        "format_version": FORMAT_VERSION,
    }
    adata = adata.copy() if copy else adata
    adata.uns[key_added] = stored
    _make_categorical(adata, groupby)
    return adata if copy else None


def _make_categorical(adata: AnnData, groupby: str) -> None:
    """Store a column of text as scanpy does. A lazy obs and a view of a file cannot be changed."""
    if isinstance(adata.obs, pd.DataFrame) and not adata.is_view:
        labels = as_categorical(adata.obs[groupby])
        if labels.dtype != adata.obs[groupby].dtype:
            adata.obs[groupby] = labels.array


def _of_cells(role: str, value: Any, adata: AnnData, cells: Array) -> pd.DataFrame:
    """Return a design's columns for some cells. The others may lack a value."""
    write_code = partial(python_line, names="adata.obs_names")
    matrix, obs = np.empty((adata.n_obs, 0)), loaded(adata.obs)
    whole = Table(matrix, None, adata.obs_names, obs, write_code=write_code)
    return read_columns(role, value, whole, rows=cells).reset_index(drop=True)
