"""Read one value per sample: the target, strata, units and covariates all start here."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from .._utils._checks import listing
from .._utils._typing import Array, Ints
from .._utils._warnings import warn
from ._frames import as_pandas, without_arrow
from ._matrix import Table
from ._sample_names import check_order

ALL_ROWS = slice(None)


def names_columns(value: Any, obs: pd.DataFrame | None) -> bool:
    """Return whether `value` is the name of a column, or a list of such names."""
    if isinstance(value, str):
        return True
    if not (isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)):
        return False
    if obs is None or not value:
        return False
    return len(value) != len(obs) or all(item in obs for item in value)


def _from_obs(role: str, names: Any, table: Table) -> pd.DataFrame:
    if table.obs is None:
        raise ValueError(
            f"{role}={names!r} is a column name, which needs X to be an AnnData, or a table "
            "as data. Otherwise pass the values themselves."
        )
    names = [names] if isinstance(names, str) else list(names)
    absent = [name for name in names if name not in table.obs]
    if absent:
        hint = " A formula begins with ~." if role == "y" and "+" in absent[0] else ""
        raise ValueError(
            f"{role} names {listing(absent)}, which is not a column of obs. "
            f"The columns are: {listing(table.obs.columns, 20)}.{hint}"
        )
    return table.obs[names]


def _check_length(role: str, length: int, table: Table) -> None:
    n_samples, n_features = table.matrix.shape
    if length == n_samples:
        return
    hint = (
        " That is its number of columns: X must be samples × features, so transpose a matrix."
        if length == n_features
        else ""
    )
    raise ValueError(f"X has {n_samples:,} samples (rows), but {role} has {length:,} values.{hint}")


def check_rows(role: str, frame: pd.DataFrame, table: Table) -> None:
    """Raise unless a frame has a row for each sample, in their order if it names them."""
    _check_length(role, len(frame), table)
    check_order(role, frame.index, table.index)


def read_columns(
    role: str, value: Any, table: Table, rows: Array | slice = ALL_ROWS
) -> pd.DataFrame:
    """Return `value`, or the obs columns that it names, as a frame without missing values."""
    converted = as_pandas(value)
    if names_columns(value, table.obs):
        frame = _from_obs(role, value, table)
    elif isinstance(value, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(value)
        check_rows(role, frame, table)
    else:
        frame = _as_frame(role, value) if converted is value else pd.DataFrame(converted)
        _check_length(role, len(frame), table)

    if not frame.shape[1]:
        raise ValueError(f"{role} has no columns.")
    frame = without_arrow(frame).iloc[rows].infer_objects()
    absent = np.any(frame.isna().to_numpy() | frame.isin([np.inf, -np.inf]).to_numpy(), axis=1)
    if absent.any():
        samples = np.flatnonzero(absent) if table.index is None else table.index[rows][absent]
        raise ValueError(
            f"{role} is missing (NaN) or infinite for sample {listing(samples)}. "
            "Drop those samples, or fill in their values."
        )
    return frame


def _as_frame(role: str, value: Any) -> pd.DataFrame:
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.DataFrame({0: value})
    if np.ma.isMaskedArray(value):
        value = np.ma.asarray(value).tolist()
    # As objects, a NaN among strings stays missing, where NumPy would make it "nan".
    array = np.array(value, dtype=object) if isinstance(value, list | tuple) else np.asarray(value)
    if array.ndim not in (1, 2):
        raise ValueError(f"{role} must have one value or row per sample; got shape {array.shape}.")
    if role == "y" and array.shape[1:] == (1,):
        array = column_or_1d(array, warn=True)
    return pd.DataFrame(array)


def by_name(values: Any, names: Array) -> Any:
    """Return a Series that is indexed by these feature names in their order; all else as it is."""
    is_named = isinstance(values, pd.Series) and values.index.isin(names).all()
    if not is_named or np.array_equal(values.index, names) or len(values) != len(names):
        return values
    if not values.index.is_unique:
        raise ValueError("Values in another order cannot be matched to repeated feature names.")
    return values.loc[names]


def encode(role: str, column: pd.Series) -> tuple[Ints, Array]:
    """Return codes from 0 and their levels: sorted, or in the order of a categorical."""
    codes, levels = pd.factorize(column, sort=True)
    levels = np.asarray(levels)
    spellings: dict[str, list[str]] = {}
    for level in levels if levels.dtype == object else ():
        spellings.setdefault(str(level).strip().casefold(), []).append(level)
    for alike in spellings.values():
        if len(alike) > 1:
            warn(
                f"{role} has labels that differ only in case, spaces or type: {listing(alike)}. "
                "They are treated as different groups."
            )
    return codes.astype(np.int64), levels
