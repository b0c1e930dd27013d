"""From the text of a formula and a frame to a `Formula`.

The text is the caller's own code, and its expressions are evaluated. The frame's names and labels
never are: they are only looked up.
"""

import ast
import keyword
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._utils._checks import listing
from ._formula import Formula, Term
from ._functions import functions

_QUOTED = re.compile(r"""(`[^`]*`|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")
_ROLES = "strata", "units"
_RANDOM_EFFECTS = (
    "A formula has no random effects. Write units(donor) if the samples of a donor share a label, "
    "or strata(donor) to compare within donors."
)


def parse_formula(text: str, data: pd.DataFrame) -> Formula:
    """Parse a formula with formulaic, and evaluate its variables on the columns of `data`."""
    code, quoted = _as_code(text)
    left, right = _parsed(code, text)
    scope, terms = _Scope(data, quoted), list[Term]()
    roles: dict[str, list[str]] = {role: [] for role in _ROLES}
    for factors in right:
        role = next(filter(None, map(_role_of, factors)), None)
        if role is None:
            terms.append(tuple(map(scope.add_factor, factors)))
        elif len(factors) == 1:
            roles[role] += scope.add_arguments(factors[0].expr)
        else:
            raise ValueError(
                f"{role}() cannot be part of an interaction. Make it a term of its own."
            )
    if sum(map(len, left)) > 1:
        raise ValueError("The left side of a formula is one column, or Surv(time, event).")
    return Formula(
        terms=terms,
        response=scope.add_factor(left[0][0]) if left else None,
        values=scope.values,
        sources=scope.sources,
        **roles,
    )


def _as_code(text: str) -> tuple[str, dict[str, str]]:
    """Return the formula with plain names for those in backticks, and what each stands for."""
    pieces, stand_ins = _QUOTED.split(text), dict[str, str]()
    bare = " x ".join(pieces[::2])
    if re.search(r"\(\s*[01]\b[^()|]*\|", bare):
        raise ValueError(_RANDOM_EFFECTS)
    if re.search(r"(^|[\s~+*:(])\.($|[\s+*:)-])", bare):
        raise ValueError("Name the terms of the formula; . is not known.")

    def plain(piece: str) -> str:
        name = piece[1:-1]
        if not piece.startswith("`"):
            return piece
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return name
        return stand_ins.setdefault(name, f"_quoted_{len(stand_ins)}_")

    # In R, ^ is a power. Python would take I(age^2) as an exclusive or.
    pieces[::2] = [piece.replace("^", "**") for piece in pieces[::2]]
    pieces[1::2] = map(plain, pieces[1::2])
    return "".join(pieces), {stand_in: name for name, stand_in in stand_ins.items()}


def _parsed(code: str, text: str) -> tuple[list[list[Any]], list[list[Any]]]:
    """Return formulaic's factors of each term on each side. The intercept is always fitted."""
    import formulaic

    try:
        parsed = formulaic.Formula(code, _ordering="none")
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"The formula {text!r} cannot be read. {reason}") from None

    def terms_of(side: Any) -> list[list[Any]]:
        if not isinstance(side, formulaic.SimpleFormula):
            raise ValueError(_RANDOM_EFFECTS)
        terms = ([each for each in term.factors if not _is(each, "literal")] for term in side)
        return list(filter(None, terms))

    left = terms_of(parsed.lhs) if hasattr(parsed, "lhs") else []
    return left, terms_of(getattr(parsed, "rhs", parsed))


def _is(factor: Any, method: str) -> bool:
    return factor.eval_method.value == method


def _role_of(factor: Any) -> str | None:
    name = factor.expr.partition("(")[0]
    return name if _is(factor, "python") and name in _ROLES else None


class _Scope:
    """The variables that have been evaluated so far."""

    def __init__(self, data: pd.DataFrame, quoted: dict[str, str]) -> None:
        self._data, self._quoted = data, quoted
        self.values: dict[str, Any] = {}
        self.sources: dict[str, list[str]] = {}

    def add_factor(self, factor: Any) -> str:
        """Evaluate one of formulaic's factors, and return the variable's name."""
        if _is(factor, "lookup"):
            return self._add_column(self._quoted.get(factor.expr, factor.expr))
        return self._add_expression(ast.parse(factor.expr, mode="eval").body)

    def add_arguments(self, call: str) -> list[str]:
        """Do the same for each argument of a call."""
        tree = ast.parse(call, mode="eval").body
        if not isinstance(tree, ast.Call) or tree.keywords or not tree.args:
            raise ValueError(f"In the formula, {call} must list one or more columns.")
        return [self._add_expression(each) for each in tree.args]

    def _add_column(self, name: str) -> str:
        self.values[name], self.sources[name] = self._column(name), [name]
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
        try:
            with np.errstate(all="ignore"):
                value = _as_pandas(eval(code, known | columns), self._data.index)
        except Exception as error:
            raise ValueError(f"In the formula's {name}: {error}") from error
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


def _as_pandas(value: Any, index: pd.Index) -> pd.Series | pd.DataFrame:
    value = getattr(value, "__wrapped__", value)  # formulaic wraps what its transforms return.
    if isinstance(value, Mapping):
        value = np.column_stack(list(value.values()))
    if np.ndim(value) not in (1, 2) or len(value) != len(index):
        raise ValueError("It does not have a value for each sample.")
    return (pd.Series(value) if np.ndim(value) == 1 else pd.DataFrame(value)).set_axis(index)
