"""The stored form of a result: plain columns and plain values, with a format version.

Whatever a release has stored must open in every later one. To change the form, raise
`FORMAT_VERSION`, teach `restore` the old form, and add a fixture of the new one to the tests.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._utils._typing import Array
from ._fields import COLUMNS
from ._result import MultipleTestResult

FORMAT_VERSION = 3
_SCALARS = {
    "method": str,
    "alpha": float,
    "correction": str,
    "threshold": float,
    "expected_errors": float,
    "total_resamples": int,
    "seed": int,
    "pi0": float,
}


def split(result: MultipleTestResult) -> tuple[dict[str, Array], dict[str, Any]]:
    """Return a copy of all that a result has for each feature, and all the rest."""
    return {name: values.copy() for name, values in columns_of(result).items()}, rest_of(result)


def columns_of(result: MultipleTestResult) -> dict[str, Array]:
    """Return all that a result has for each feature."""
    own = {name: value for name, value in result.extra.items() if isinstance(value, np.ndarray)}
    return {name: getattr(result, name) for name in COLUMNS} | own


def rest_of(result: MultipleTestResult) -> dict[str, Any]:
    """Return all the rest, with the names of those columns."""
    columns, rest = columns_of(result), {name: getattr(result, name) for name in _SCALARS}
    extra = result.extra.items()
    rest["extra"] = {name: value for name, value in extra if not isinstance(value, np.ndarray)}
    return rest | {"columns": list(columns), "n_features": result.tested.size}


def check_version(stored: Mapping[str, Any]) -> None:
    """Raise if something was stored by a later release."""
    if stored["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This result has format version {stored['format_version']}, and this release of "
            f"adaptivetest reads up to {FORMAT_VERSION}. Upgrade adaptivetest."
        )


def restore(
    names: ArrayLike, columns: Mapping[str, Any], rest: Mapping[str, Any]
) -> MultipleTestResult:
    """Undo `split`, also after a trip through a file."""
    arrays = {name: np.array(columns[name]) for name in rest["columns"]}
    extra = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in rest["extra"].items()
    }
    fields: dict[str, Any] = {name: kind(rest[name]) for name, kind in _SCALARS.items()}
    fields |= {name: arrays.pop(name) for name in COLUMNS if name in arrays}
    return MultipleTestResult(
        feature_names=np.array(names, dtype=object), extra=extra | arrays, **fields
    )


def plain(value: Any) -> Any:
    """Return an option as something that h5ad and zarr can hold."""
    if isinstance(value, str | bool | int | float | np.generic | None):
        return value
    if isinstance(value, list | tuple | range | np.ndarray):
        return np.asarray(value).tolist()
    return getattr(value, "__name__", None) or repr(value)


def settings(estimator: Any) -> dict[str, Any]:
    """Return an estimator's options, for the record."""
    return {name: plain(value) for name, value in estimator.get_params(deep=False).items()}
