"""Results of several groups, laid out as scanpy has them and as one flat table."""

from typing import Any

import numpy as np
import pandas as pd

from .._utils._typing import Array, Floats
from ..result import MultipleTestResult
from ..result._storage import split


def group_frame(
    result: MultipleTestResult, means: dict[str, Floats], estimator: Any
) -> pd.DataFrame:
    """Return one group's rows of the table, with a finite, signed score as scanpy needs it."""
    from ..statistics._registry import resolve_statistic

    scores = result.extra.get("z", result.statistic)
    if not resolve_statistic(getattr(estimator, "statistic", "t"), "binary")._is_signed:
        scores = np.copysign(scores, means["mean_group"] - means["mean_reference"])
    most = 1 + 1.1 * np.abs(scores[np.isfinite(scores)]).max(initial=0)
    scores = np.nan_to_num(scores, posinf=most, neginf=-most)
    return pd.DataFrame(
        {"names": result.feature_names, "scores": scores, **split(result)[0], **means}
    )


def record_arrays(frames: dict[str, pd.DataFrame]) -> dict[str, Array]:
    """Return the arrays that scanpy reads, which it expects to be sorted already."""
    ranked = {
        group: frame.sort_values("scores", ascending=False, kind="stable").assign(
            pvals=frame["pvalues"].fillna(1), pvals_adj=frame["pvalues_adjusted"].fillna(1)
        )
        for group, frame in frames.items()
    }
    dtypes = {
        "names": "O",
        "scores": "f4",
        "logfoldchanges": "f4",
        "pvals": "f8",
        "pvals_adj": "f8",
    }
    return {
        column: np.rec.fromarrays(
            [frame[column].to_numpy() for frame in ranked.values()],
            dtype=[(group, dtype) for group in ranked],
        )
        for column, dtype in dtypes.items()
    }


def flat_table(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return all groups' rows in one table."""
    table = pd.concat(frames, names=["group", None]).reset_index("group").reset_index(drop=True)
    table["group"] = pd.Categorical(table["group"], list(frames))
    return table
