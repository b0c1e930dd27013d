"""The line of code that puts a table in the order of X."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from .._utils._typing import Ints


class Reordering(NamedTuple):
    """How to put an argument of ``fit`` in order."""

    role: str
    value: Any
    """The argument, as it was given."""
    rows: Ints
    """Shape (n_samples,): each sample's row in it."""
    can_look_up: bool
    """Whether it has the names just as X has them, so that the code need not list the rows."""
    is_by_index: bool
    column: Hashable
    """The one that has the names, unless the index has."""


def python_line(reordering: Reordering, names: str = "X.index") -> str:
    """Return an assignment. `names` is the code that gives the sample names of X."""
    role, value, rows, can_look_up, is_by_index, column = reordering
    library = type(value).__module__.partition(".")[0]
    table = f"pd.DataFrame({role})" if isinstance(value, Mapping) else role
    if library == "pandas" or isinstance(value, Mapping):
        if can_look_up and is_by_index:
            return f"{role} = {table}.loc[{names}]"
        if can_look_up and not isinstance(value, pd.Series):
            return f"{role} = {table}.set_index({column!r}, drop=False).loc[{names}]"
        return f"{role} = {table}.iloc[{rows.tolist()}]"

    places = str(rows.tolist())
    if can_look_up and not is_by_index and hasattr(value, "columns"):
        to_list = "to_pylist" if library == "pyarrow" else "to_list"
        places = f"pd.Index({role}[{column!r}].{to_list}()).get_indexer({names})"
    taken = f".take({places})" if library == "pyarrow" else f"[{places}]"
    return f"{role} = {role}{taken}"
