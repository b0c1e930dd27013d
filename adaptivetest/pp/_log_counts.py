"""From raw counts to filtered, normalised logarithms."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._utils._checks import check_choice, check_count, counted, is_number
from .._utils._interrupts import uninterrupted
from .._utils._typing import Bools, Floats
from ..inputs._frames import as_pandas
from ..inputs._matrix import Table, is_anndata, read_table
from ._counts import check_reads, read_counts
from ._size_factors import median_ratios, tmm_factors, totals_of

_FEWEST_SAMPLES, _SHARE_OF_SAMPLES = 3, 1 / 4


def log_counts(
    counts: Any, *, method: str = "tmm", min_count: float = 10, min_samples: int | None = None
) -> Any:
    """Drop the genes with few reads, correct for each sample's depth, and take logarithms.

    The values are ``log2(1 + count / size factor)``, so a difference is a log2 fold change, and a
    count of 0 stays 0. No step looks at the groups.

    Parameters
    ----------
    counts : array, sparse matrix, DataFrame or AnnData of shape (n_samples, n_genes)
        Raw counts, or estimated ones with fractions. They are not changed.
    method : {"tmm", "ratio", "clr"}, default="tmm"
        ``"tmm"`` takes each sample's total times edgeR's normalisation factor [1]_, and ``"ratio"``
        DESeq2's size factor [2]_. Both are worked out on the genes that are kept. ``"clr"``, the
        centred log ratio for compositions, is ``log2(1 + count)`` less the sample's mean of that.
        It has no zeros to keep.
    min_count : float, default=10
        Keep the genes with at least so many reads in `min_samples` samples. 0 keeps all.
    min_samples : int, default=None
        The size of your smallest group is a good choice. None is a quarter of the samples, but at
        least 3; or half of them, if that is fewer.

    Returns
    -------
    array, sparse matrix, DataFrame or AnnData of shape (n_samples, n_kept)
        A new container of the kind that came in. A bare matrix cannot say which genes are left, so
        pass one with names. An AnnData has the counts in ``layers["counts"]``, unless that is
        taken, and the columns ``"size_factor"`` and, for ``"tmm"``, ``"norm_factor"`` in ``obs``.
        A pandas frame has those two in ``attrs``.

    References
    ----------
    .. [1] Robinson and Oshlack (2010). A scaling normalization method for differential expression
       analysis of RNA-seq data. Genome Biology 11:R25.
    .. [2] Anders and Huber (2010). Differential expression analysis for sequence count data.
       Genome Biology 11:R106.

    Examples
    --------
    The second sample was sequenced four times as deeply, and the last gene has too few reads.

    >>> import pandas as pd
    >>> import adaptivetest as at
    >>> counts = pd.DataFrame({"a": [15, 60], "b": [100, 400], "c": [400, 1600], "d": [0, 3]})
    >>> at.pp.log_counts(counts).round(2)
          a     b     c
    0  4.95  7.65  9.65
    1  4.95  7.65  9.65
    """
    frame = counts if is_anndata(counts) else as_pandas(counts, is_matrix=True)
    logs = normalised(read_table(frame, None, min_samples=1), method, min_count, min_samples)
    if is_anndata(counts):
        return _as_anndata(counts, logs, is_log1p=method != "clr")
    if sparse.issparse(counts):
        return type(counts)(logs.values)
    return _as_frame(counts, frame, logs) if isinstance(frame, pd.DataFrame) else logs.values


class Logs(NamedTuple):
    """What `log_counts` works out, in no container."""

    values: Any
    is_kept: Bools
    factors: dict[str, Floats]


def normalised(table: Table, method: str, min_count: float, min_samples: int | None) -> Logs:
    """Filter, normalise and take logarithms. Sparse counts give sparse values."""
    check_choice("method", method, ("tmm", "ratio", "clr"))
    counts = read_counts(table)
    is_kept = _has_enough(counts, min_count, min_samples)
    counts = counts[:, is_kept]
    check_reads(counts, table, "no reads in the genes that pass min_count")
    if method == "clr":
        logs = np.log2(1 + (counts.toarray() if sparse.issparse(counts) else counts))
        centres = logs.mean(axis=1)
        logs -= centres[:, None]
        values = sparse.csr_array(logs) if sparse.issparse(counts) else logs
        return Logs(values, is_kept, {"size_factor": 2**centres})

    if method == "ratio":
        factors = {"size_factor": median_ratios(counts)}
    else:
        norm_factors = tmm_factors(counts)
        depths = totals_of(counts) * norm_factors
        factors = {
            "size_factor": depths / np.exp(np.log(depths).mean()),
            "norm_factor": norm_factors,
        }
    if sparse.issparse(counts):
        sizes = np.repeat(factors["size_factor"], np.diff(counts.indptr))
        counts.data = np.log2(1 + counts.data / sizes)
        return Logs(counts, is_kept, factors)
    return Logs(np.log2(1 + counts / factors["size_factor"][:, None]), is_kept, factors)


def _has_enough(counts: Any, min_count: float, min_samples: int | None) -> Bools:
    """Return which genes have enough reads in enough samples."""
    n_samples, n_genes = counts.shape
    if not (is_number(min_count) and min_count >= 0):
        raise ValueError(f"min_count must be a number of at least 0; got {min_count!r}.")
    if min_samples is None:
        usual = max(_FEWEST_SAMPLES, math.ceil(_SHARE_OF_SAMPLES * n_samples))
        min_samples = min(usual, math.ceil(n_samples / 2))
    check_count("min_samples", min_samples, minimum=0)
    if min_samples > n_samples:
        raise ValueError(f"min_samples={min_samples!r} is more than the {n_samples:,} samples.")
    if min_count == 0:
        return np.ones(n_genes, dtype=bool)
    is_kept = np.asarray((counts >= min_count).sum(axis=0)).ravel() >= min_samples
    if not is_kept.any():
        raise ValueError(
            f"No gene has {min_count:g} reads in {counted(int(min_samples), 'sample')}. Lower "
            "min_count or min_samples."
        )
    return is_kept


def _as_anndata(counts: Any, logs: Logs, is_log1p: bool) -> Any:
    adata = counts[:, logs.is_kept].copy()
    raw = adata.X
    adata.X = None  # Or the new values would take the type of the old.
    adata.X = type(raw)(logs.values) if sparse.issparse(raw) else logs.values
    if "counts" not in adata.layers:
        adata.layers["counts"] = raw
    adata.obs = adata.obs.assign(**logs.factors)
    if is_log1p:
        adata.uns["log1p"] = {"base": 2}  # Fold changes in scanpy and in `tl` read this.
    return adata


def _as_frame(counts: Any, frame: pd.DataFrame, logs: Logs) -> Any:
    """Return a table of the library of `counts`, which `frame` is in pandas."""
    is_sparse = sparse.issparse(logs.values)
    values = logs.values.toarray() if is_sparse else logs.values
    table = pd.DataFrame(values, frame.index.copy(), frame.columns[logs.is_kept])
    if not isinstance(counts, pd.DataFrame):
        with uninterrupted():
            import narwhals.stable.v2 as nw

        columns = {name: column.to_numpy() for name, column in table.items()}
        return nw.from_dict(columns, backend=nw.get_native_namespace(counts)).to_native()
    table = table.astype(pd.SparseDtype(float, 0)) if is_sparse else table
    # As lists, since pandas compares the attrs of frames that it joins.
    table.attrs = {name: values.tolist() for name, values in logs.factors.items()}
    return table
