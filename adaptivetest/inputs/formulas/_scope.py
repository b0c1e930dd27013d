"""Evaluate a formula's expressions on a frame.

The expressions are the caller's own code. The frame's names and labels never are: they are only
looked up.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._utils._checks import listing
from ..._utils._typing import Ints
from ._functions import functions

_FOR_MISSING = r"\b(fillna|isna|notna|isnull|notnull|isnan|nan_to_num)\b"
"""An expression that calls one of these deals with missing values itself."""


class Scope:
    """The variables that have been evaluated so far."""

    def __init__(self, data: pd.DataFrame, quoted: dict[str, str]) -> None:
        self._data, self._quoted = data, quoted
        self.values: dict[str, Any] = {}
        self.sources: dict[str, list[str]] = {}

    def add_factor(self, factor: Any) -> str:
        """Evaluate one of formulaic's factors, and return the variable's name."""
        if factor.eval_method.value == "lookup":
            return self._add_column(self._quoted.get(factor.expr, factor.expr))
        return self._add_expression(ast.parse(factor.expr, mode="eval").body)

    def add_arguments(self, call: str) -> list[str]:
        """Do the same for each argument of a call."""
        tree = ast.parse(call, mode="eval").body
        if not isinstance(tree, ast.Call) or tree.keywords or not tree.args:
            raise ValueError(f"In the formula, {call} must list one or more columns.")
        return [self._add_expression(each) for each in tree.args]

    def _add_column(self, name: str) -> str:
        self.values[name], self.sources[name] = _without_dates(self._column(name)), [name]
        return name

    def _column(self, name: str) -> pd.Series:
        n_found = list(self._data.columns).count(name)
        if n_found != 1:
            found = f"the name of {n_found} columns" if n_found else "not a column"
            raise ValueError(
                f"The formula names {name!r}, which is {found}. The columns are: "
                f"{listing(self._data.columns, 20)}. A name with spaces or signs goes in backticks."
            )
        return self._data[name].copy()

    def _add_expression(self, tree: ast.expr) -> str:
        name = re.sub(
            r"_quoted_\d+_", lambda found: f"`{self._quoted[found[0]]}`", ast.unparse(tree)
        )
        known = functions()
        finder = _ColumnFinder(self._data.columns, known, self._quoted)
        tree = finder.visit(tree)
        if isinstance(tree, ast.Name) and finder.columns:
            return self._add_column(finder.columns[tree.id])
        columns = {stand_in: self._column(column) for stand_in, column in finder.columns.items()}
        code = compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
        # What is made of a missing value is missing, as in R. In Python, NaN > 50 is just False.
        rows = np.ones(len(self._data), dtype=bool)
        if not re.search(_FOR_MISSING, name):
            for column in columns.values():
                rows &= column.notna().to_numpy()
        try:
            with np.errstate(all="ignore"):
                value = eval(code, known | {key: each[rows] for key, each in columns.items()})
            value = _as_pandas(value, np.flatnonzero(rows))
        except Exception as error:
            raise ValueError(f"In the formula's {name}: {error}") from error
        value = value.reindex(range(rows.size)).set_axis(self._data.index)
        self.values[name], self.sources[name] = value, list(dict.fromkeys(finder.columns.values()))
        return name


class _ColumnFinder(ast.NodeTransformer):
    """Gives the columns in an expression names of their own, so that none hides a function."""

    def __init__(self, available: pd.Index, known: dict[str, Any], quoted: dict[str, str]) -> None:
        self._available, self._known, self._quoted = available, known, quoted
        self.columns: dict[str, str] = {}

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        node.args = list(map(self.visit, node.args))
        node.keywords = list(map(self.visit, node.keywords))
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)  # As R's columns are often named.
        return self._stand_in(dotted) if dotted in self._available else self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = self._quoted.get(node.id, node.id)
        is_known = node.id in self._known or node.id in ("int", "float", "str", "bool")
        return node if is_known and name not in self._available else self._stand_in(name)

    def _stand_in(self, column: str) -> ast.Name:
        name = f"_column_{len(self.columns)}_"
        self.columns[name] = column
        return ast.Name(name, ast.Load())


def _as_pandas(value: Any, index: Ints) -> pd.Series | pd.DataFrame:
    value = getattr(value, "__wrapped__", value)  # formulaic wraps what its transforms return.
    if isinstance(value, Mapping):
        value = np.column_stack(list(value.values()))
    if np.ndim(value) not in (1, 2) or len(value) != len(index):
        raise ValueError("It does not have a value for each sample.")
    return (pd.Series(value) if np.ndim(value) == 1 else pd.DataFrame(value)).set_axis(index)


def _without_dates(column: pd.Series) -> pd.Series:
    """Return dates as days, on which R too fits a slope."""
    if not pd.api.types.is_datetime64_any_dtype(column):
        return column
    return (column - column.min()) / pd.Timedelta(days=1)
