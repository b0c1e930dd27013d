"""Notice raw counts whose depth follows the target."""

import math

import numpy as np
from scipy import sparse

from .._utils._warnings import warn
from ._codes import group_means
from ._design import Design
from ._matching import trend_of
from ._matrix import Table

_FEWEST_FEATURES = 20
_LARGEST_GENOTYPE = 2
_LEVEL, _LEAST_RATIO = 0.01, 1.1
_VALUES_TO_CHECK = 10_000


def warn_of_depth(table: Table, design: Design, what: str) -> None:
    """Warn if the values are counts, and their totals differ with the target."""
    matrix = table.matrix
    values = matrix.data if sparse.issparse(matrix) else matrix.ravel(order="K")
    if matrix.shape[1] < _FEWEST_FEATURES or design.target.kind == "none" or not values.size:
        return
    sample = values[:: values.size // _VALUES_TO_CHECK + 1].astype(float)
    is_counts = np.all((sample >= 0) & (sample == np.floor(sample)))
    if not is_counts or sample.max() <= _LARGEST_GENOTYPE:
        return

    totals = np.asarray(matrix.sum(axis=1, dtype=float)).reshape(-1, 1)
    totals = totals if design.units is None else group_means(totals, design.units)
    trend, pvalue = trend_of(np.log1p(np.abs(np.nan_to_num(totals[:, 0]))), design.by_unit())
    if pvalue < _LEVEL and np.ptp(trend) > math.log(_LEAST_RATIO):
        warn(
            f"{what} holds raw counts, and their depth follows y by a factor of "
            f"{np.exp(np.ptp(trend)):.2g}. Features will be found for that reason alone. Test "
            "normalised values, such as logcounts."
        )
