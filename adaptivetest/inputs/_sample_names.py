"""Check that named rows are those of X, in its order, however the names are written."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from .._utils._checks import listing
from .._utils._warnings import warn


def check_order(role: str, index: pd.Index, samples: pd.Index | None) -> None:
    """Raise if `index` names the samples in another order, or names others."""
    if samples is None or index.equals(samples):
        return
    pairs = list(itertools.product(_spellings(index), _spellings(samples)))
    # A level that repeats, such as the family, can agree although the people do not.
    telling = [(own, other) for own, other in pairs if own.is_unique and other.is_unique]
    pairs = telling or pairs[:1]
    if any(own.equals(other) for own, other in pairs):
        return

    shared = max((own.isin(other) for own, other in pairs), key=np.sum)
    # An index of 0, 1, 2, ... beside real names says nothing about which sample is which.
    is_unnamed = _is_unnamed(index) or _is_unnamed(samples)
    if shared.all() or (shared.any() and not is_unnamed):
        found = "the same samples in another order" if shared.all() else "different samples"
        message = (
            f"X and {role} name {found}. Put {role} in the order of X, or drop its names to "
            "match by position."
        )
        # As text, positions can pass for names: anndata numbers the rows that have none.
        if index.to_flat_index().isin(samples.to_flat_index()).any() or not _is_unnamed(index):
            raise ValueError(message)
        warn(message)
    elif not is_unnamed:
        warn(
            f"X and {role} have no sample name in common, such as {listing(samples[:1])} and "
            f"{listing(index[:1])}. They are matched by position."
        )


def warn_of_orders(arguments: dict[str, Any]) -> None:
    """Warn if arguments name the same samples in different orders, where X names none."""
    named = {
        role: each.index
        for role, each in arguments.items()
        if isinstance(each, pd.Series | pd.DataFrame)
    }
    for (role, index), (other_role, other) in itertools.pairwise(named.items()):
        if len(index) != len(other) or index.equals(other):
            continue
        names, others = _spellings(index)[0], _spellings(other)[0]
        if names.isin(others).all() and others.isin(names).all() and not names.equals(others):
            warn(
                f"{role} and {other_role} name the same samples in another order, and are matched "
                "to X by position. Put them in the order of X."
            )


def _is_unnamed(index: pd.Index) -> bool:
    if isinstance(index, pd.RangeIndex):
        return True
    return index.nlevels == 1 and _as_text(index).equals(_as_text(pd.RangeIndex(len(index))))


def _spellings(index: pd.Index) -> list[pd.Index]:
    """Return the names as text. Several levels are joined as PLINK does, or taken one by one."""
    levels = [_as_text(index.get_level_values(level)) for level in range(index.nlevels)]
    if len(levels) == 1:
        return levels
    return [pd.Index(list(map("_".join, zip(*levels, strict=True)))), *levels[::-1]]


def _as_text(names: pd.Index) -> pd.Index:
    """Write 1001, 1001.0, "1001" and " 01001" alike."""
    text = pd.Index(list(map(str, names)), dtype=object).str.strip()
    return text.str.replace(r"^0*(\d+?)(\.0*)?$", r"\1", regex=True)
