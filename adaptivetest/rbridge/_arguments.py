"""The R package's arguments, as those of the Python estimators."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import allocators, comparators
from .._base import BaseTest
from .._utils._checks import listing
from .._utils._typing import Array
from ..inputs._columns import check_rows
from ..inputs._matrix import Table, default_names, read_table
from ..inputs.formulas._formula import Formula
from ..sampling import BernoulliSampler
from ._callbacks import RSampler, RStatistic
from ._containers import Container
from ._session import is_a, is_null, r, rinterface
from ._values import dimnames, frame, items, matrix, names_of, survival, to_r, vector

ESTIMATORS: dict[str, type[BaseTest]] = {
    name: each
    for name, each in (vars(allocators) | vars(comparators)).items()
    if isinstance(each, type) and issubclass(each, BaseTest)
}


def option(value: Any, target: Any = None) -> Any:
    """Return an option. R has no scalars, and writes whole numbers as doubles."""
    if is_null(value):
        return None
    if is_a(value, "adaptivetest_estimator"):
        return estimator(value, target)
    if is_a(value, "function"):
        return RStatistic(value, False, target)
    if is_a(value, "adaptivetest_statistic"):
        parts = items(value)
        return RStatistic(parts["fn"], option(parts["vectorized"]), target)
    values = tuple(map(_scalar, np.asarray(vector(value)).tolist()))
    return values[0] if len(values) == 1 else values


def _scalar(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return np.nan if value is None else value


def estimator(value: Any, target: Any = None) -> BaseTest:
    """Return the Python estimator with the options of an R one."""
    options = {name: option(each, target) for name, each in items(items(value)["params"]).items()}
    return ESTIMATORS[r("class")(value)[0]](**options)


def sampler(value: Any) -> Any:
    """Return the Python sampler for an R one."""
    parts = items(value)
    if is_a(value, "adaptivetest_bernoulli"):
        return BernoulliSampler(
            vector(parts["pvalues"]), random_state=option(parts["random_state"])
        )
    return RSampler(parts["draw"], option(parts["n_tests"]))


def _per_sample(value: Any) -> Any:
    if is_null(value):
        return None
    # Text becomes a factor here, so that R's order of the levels decides the sign. The level that
    # addNA() makes gets a name, as it does in model.matrix().
    value = r("""function(x) {
        if (inherits(x, "Rle")) x <- S4Vectors::decode(x)
        if (inherits(x, "DataFrame")) {
            columns <- lapply(S4Vectors::as.list(x), S4Vectors::decode)
            rows <- dimnames(x)[[1]]
            x <- list2DF(columns)
            if (!is.null(rows)) attr(x, "row.names") <- rows
        }
        as_levels <- function(x) {
            if (is.character(x) && is.null(dim(x))) x <- factor(x)
            if (is.factor(x) && anyNA(levels(x))) {
                known <- levels(x)[!is.na(levels(x))]
                attr(x, "levels")[is.na(levels(x))] <- rev(make.unique(c(known, "NA")))[1]
            }
            x
        }
        if (is.character(x) && identical(ncol(x), 1L)) x <- x[, 1]
        if (!is.data.frame(x)) return(as_levels(x))
        structure(lapply(x, as_levels), class = "data.frame", row.names = .row_names_info(x, 0L))
    }""")(value)
    if is_a(value, "adaptivetest_formula"):
        return _formula(items(value))
    if is_a(value, "Surv"):
        return survival(value)
    if is_a(value, "data.frame"):
        return frame(value)
    if is_a(value, "matrix"):
        return pd.DataFrame(
            vector(value).reshape(tuple(r("dim")(value)), order="F"), *dimnames(value)
        )
    return pd.Series(vector(value), index=names_of(value))


def _formula(parts: dict[str, Any]) -> Formula:
    """Return the formula that the R package has evaluated."""

    def names(value: Any) -> list[str]:
        return list(vector(value))

    return Formula(
        terms=[tuple(names(each)) for each in rinterface().ListSexpVector(parts["terms"])],
        strata=names(parts["strata"]),
        units=names(parts["units"]),
        response=next(iter(names(parts["response"])), None),
        values={name: _per_sample(each) for name, each in items(parts["values"]).items()},
        sources={name: names(each) for name, each in items(parts["sources"]).items()},
    )


def _named_columns(role: str, value: Any, sheet: Any) -> list[str]:
    """Return the columns of the samples' table that `value` names, if it is names at all."""
    if sheet is None or is_null(sheet) or r("typeof")(value)[0] != "character":
        return []
    known, names = names_of(sheet), list(vector(value))
    absent = [name for name in names if known is None or name not in known]
    if absent and len(names) != r("dim")(sheet)[0]:
        hint = " Write a formula without quotes." if "~" in str(absent[0]) else ""
        raise ValueError(
            f"{role} names {listing(absent)}, which is not a column. "
            f"The columns are: {listing([] if known is None else known, 20)}.{hint}"
        )
    return [] if absent else names


class Data(NamedTuple):
    """The arguments of ``fit``."""

    table: Table
    design: dict[str, Any]
    """The target, strata, units and covariates, with column names looked up."""
    assay: str = ""


def data(x: Any, assay: str | None, arguments: dict[str, Any], samples: Any = None) -> Data:
    """Read R's arguments of ``fit``. `samples` is its ``data``."""
    container = Container(x) if Container.holds(x) else None
    if container is None and assay is not None:
        raise ValueError("assay and layer need a container, such as a SummarizedExperiment.")
    sheet = container.sample_data if container else x if is_a(x, "data.frame") else None
    is_own_sheet = samples is None or is_null(samples)
    sheet = sheet if is_own_sheet else samples
    design, used = {}, []
    for role, value in arguments.items():
        names = _named_columns(role, value, sheet)
        parts = [_per_sample(r("`[[`")(sheet, to_r(name))) for name in names]
        if len(parts) > 1:
            design[role] = pd.concat(dict(zip(names, parts, strict=True)), axis=1)
        elif parts:
            design[role] = parts[0].rename(names[0]) if parts[0].ndim == 1 else parts[0]
        else:
            design[role] = _per_sample(value)
        used += names * is_own_sheet

    if is_a(x, "data.frame"):
        # A data.table has its own meaning for a single index, so the columns go through a list.
        untested = r("""function(x, used) structure(as.list(x)[!names(x) %in% used],
            class = "data.frame", row.names = .row_names_info(x, 0L))""")
        return Data(read_table(frame(untested(x, to_r(used))), None), design)
    if container is None:
        return Data(_table(matrix(x), *dimnames(x)), design)
    name = container.to_test(assay)
    table = _table(container.assay(name), container.samples, container.features)
    return Data(table, design, container.describe(name))


def _table(values: Any, samples: Array | None, features: Array | None) -> Table:
    """Return the table, in which what has no name is numbered from 1, as R counts."""
    index = pd.RangeIndex(1, values.shape[0] + 1) if samples is None else pd.Index(samples)
    features = default_names(values.shape[1] + 1)[1:] if features is None else features
    return Table(read_table(values, None).matrix, features, index)


def check_samples(samples: Any, table: Table) -> None:
    """Raise unless R's ``data`` has a row for each sample, in their order if it names them."""
    if not is_null(samples):
        rows = r("""function(x) structure(
            list(), class = "data.frame", row.names = .row_names_info(x, 0L))""")
        check_rows("data", frame(rows(samples)), table)


def tested_labels(y: Any, model: Any) -> Any:
    """Return the target's values, if they are one column: an R statistic gets them as a factor."""
    if isinstance(y, Formula):
        params = items(items(model)["params"])
        term, contrast = (
            option(params[name]) if name in params else None for name in ("term", "contrast")
        )
        tested = y.tested(term, contrast if isinstance(contrast, tuple) else None)
        y = y.values[tested[0]] if len(tested) == 1 else None
    return getattr(y, "array", None)
