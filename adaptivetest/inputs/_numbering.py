"""Notice numbers that are fitted as a slope, but look like the labels of batches."""

import re
from typing import Any

import numpy as np

from .._utils._checks import listing
from .._utils._typing import Array, Floats
from .._utils._warnings import warn
from ._names import covariate_label

_MOST_LABELS = 50
_MOST_NUMBERED, _MOST_UNNUMBERED = 10, 4
"""So many whole numbers pass for groups without a warning: if counted from 0 or 1, or not."""
_LABELS = "batch|plate|run|lane|chip|flowcell|site|centre|center|date|donor|patient|subject|id"
_MEASURES = "age|time|timepoint|hours?|days?|weeks?|months?|years?|dose|dosage|stage|grade|score"


def warn_if_labels(name: Any, values: Floats, role: str) -> None:
    """Warn of whole numbers that repeat, and count from 0 or 1 or have the name of a label."""
    if np.any(values != np.floor(values)) or np.any(values < 0):
        return
    levels = np.unique(values)
    if not 2 < levels.size <= min(_MOST_LABELS, values.size / 2):
        return
    if _has_word(_LABELS, name) or (is_numbering(levels) and not _has_word(_MEASURES, name)):
        warn(
            f"{role} {covariate_label(name)} holds the numbers {listing(map(int, levels))}, and is "
            "fitted as one slope. If they are labels, such as batches, make the column "
            "categorical, or write factor() around it in a formula."
        )


def looks_measured(levels: Array) -> bool:
    """Return whether rising whole numbers may well be ages, doses or scores, and not groups."""
    return levels.size > (_MOST_NUMBERED if is_numbering(levels) else _MOST_UNNUMBERED)


def is_numbering(levels: Array) -> bool:
    """Return whether rising whole numbers count from 0 or 1 without a gap."""
    return levels[0] in (0, 1) and levels[-1] - levels[0] == levels.size - 1


def _has_word(words: str, name: Any) -> bool:
    return re.search(f"(?<![a-z])({words})(?![a-z])", str(name).lower()) is not None
