"""Group means, and the fold changes that scanpy works out from them."""

from typing import Any

import numpy as np
from scipy import sparse

from .._utils._threads import slices
from .._utils._typing import Floats, Ints
from .._utils._warnings import warn
from ..inputs._codes import membership
from ..inputs._features import with_nan

_LARGEST_LOG = 17
"""The natural logarithm of more reads than a gene has."""


class GroupMeans:
    """The sums of a cells × genes matrix by group, leaving out NaN."""

    def __init__(self, matrix: Any, codes: Ints, log_base: float | None) -> None:
        groups = membership(codes).T.tocsr()
        self._sums = np.zeros((groups.shape[0], matrix.shape[1]))
        self._counts = self._sums + np.bincount(codes)[:, None]
        self._log_base = 1.0 if log_base is None else np.log(log_base)
        lowest, highest, is_whole = 0.0, 0.0, True
        for cells in slices(matrix.shape[0], 2**24 // matrix.shape[1]):
            block = with_nan(matrix[cells]).astype(float)
            values = block.data if sparse.issparse(block) else block
            if (gaps := np.isnan(values)).any():
                self._counts -= _dense(groups[:, cells] @ (block != block))
                values[gaps] = 0
            self._sums += _dense(groups[:, cells] @ block)
            lowest, highest = values.min(initial=lowest), values.max(initial=highest)
            is_whole = is_whole and bool(np.all(values == np.floor(values)))
        self._found = None
        if lowest < 0:
            self._found = "negative values, as z-scores have"
        elif is_whole or highest * self._log_base > _LARGEST_LOG:
            self._found = "only whole numbers, as counts have" if is_whole else "very large values"

    def warn_unless_logged(self) -> None:
        """Say why there are no fold changes, if there are none."""
        if self._found:
            warn(
                f"Fold changes need log1p values, but the matrix has {self._found}. They are NaN, "
                "and the table has the group means. If log1p values are elsewhere, set layer or "
                "use_raw=True."
            )

    def columns(self, group: int, others: list[int]) -> dict[str, Floats]:
        """Return the means of a group and of its reference, and their log2 fold change."""
        with np.errstate(invalid="ignore"):
            inside, outside = (
                self._sums[rows].sum(axis=0) / self._counts[rows].sum(axis=0)
                for rows in ([group], others)
            )
        change = np.full_like(inside, np.nan)
        if not self._found:
            above, below = np.expm1(np.array([inside, outside]) * self._log_base) + 1e-9
            change = np.log2(above / below)
        return {"logfoldchanges": change, "mean_group": inside, "mean_reference": outside}


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
