"""The functions that a formula can call: formulaic's, and some under the names that R has."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils._checks import check_count, listing
from ..._utils._splines import natural_splines
from ..._utils._typing import Floats

_OF_FORMULAIC = "np log log2 log10 exp I bs cr cc poly center scale standardize"


def functions() -> dict[str, Any]:
    """Return them by name."""
    from formulaic.transforms import TRANSFORMS

    return {name: TRANSFORMS[name] for name in _OF_FORMULAIC.split()} | {
        "TRUE": True,
        "FALSE": False,
        "c": lambda *items: list(items),
        "abs": np.abs,
        "log1p": np.log1p,
        "sqrt": np.sqrt,
        "C": _categories,
        "Treatment": _treatment,
        "contr": SimpleNamespace(treatment=_treatment),
        "factor": _factor,
        "relevel": _relevel,
        "ns": _natural_splines,
        "Surv": _survival,
    }


class _Reference(NamedTuple):
    level: Any


def _treatment(base: Any = None, *, reference: Any = None) -> _Reference:
    """Take the reference as formulaic names it, or as patsy does."""
    return _Reference(reference if base is None else base)


def _categories(values: Any, contrasts: Any = None, *, levels: Any = None) -> pd.Categorical:
    """Stand in for formulaic's ``C``, whose levels do not show until it makes its own matrix."""
    if not (contrasts is None or contrasts is _treatment or isinstance(contrasts, _Reference)):
        raise ValueError("Levels are always compared with a reference, as in Treatment('control').")
    reference = getattr(contrasts, "level", None)
    categories = _factor(values, levels)
    return categories if reference is None else _relevel(categories, reference)


def _factor(values: Any, levels: Sequence[Any] | None = None) -> pd.Categorical:
    categories = pd.Categorical(values)
    if isinstance(categories.categories, pd.DatetimeIndex):
        categories = categories.rename_categories(categories.categories.astype(str))
    if levels is None:
        return categories
    if left_out := [each for each in categories.dropna().unique() if each not in list(levels)]:
        raise ValueError(f"levels leaves out {listing(left_out)}.")
    return categories.set_categories(levels)


def _relevel(values: Any, ref: Any) -> pd.Categorical:
    categories = pd.Categorical(values)
    levels = list(categories.categories)
    if ref not in levels:
        raise ValueError(f"The reference {ref!r} is not among the levels {listing(levels, 30)}.")
    return categories.reorder_categories([ref, *(each for each in levels if each != ref)])


def _natural_splines(values: Any, df: int = 1) -> Floats:
    """Return columns that span, with a constant, what those of R's ``ns`` do."""
    check_count("df", df)
    return natural_splines(np.asarray(values, dtype=float), int(df) + 1)[:, 1:]


def _survival(time: Any, event: Any) -> pd.DataFrame:
    return pd.DataFrame({"time": time, "event": event})
