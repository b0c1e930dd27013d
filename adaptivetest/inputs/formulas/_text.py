"""From the text of a formula and a frame to a `Formula`."""

import keyword
import re
from typing import Any

import pandas as pd

from ._formula import Formula, Term
from ._scope import Scope

_QUOTED = re.compile(r"""(`[^`]*`|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")
_ROLES = "strata", "units"
_RANDOM_EFFECTS = (
    "A formula has no random effects. Write units(donor) to take the donors as the replicates, "
    "also with repeated measures, or strata(donor) to shuffle within donors."
)


def parse_formula(text: str, data: pd.DataFrame) -> Formula:
    """Parse a formula with formulaic, and evaluate its variables on the columns of `data`."""
    code, quoted = _as_code(text)
    left, right = _parsed(code, text)
    scope, terms = Scope(data, quoted), list[Term]()
    roles: dict[str, list[str]] = {role: [] for role in _ROLES}
    for factors in right:
        role = next(filter(None, map(_design_role, factors)), None)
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

    pieces[::2] = map(_from_r, pieces[::2])
    pieces[1::2] = map(plain, pieces[1::2])
    return "".join(pieces), {stand_in: name for name, stand_in in stand_ins.items()}


def _from_r(code: str) -> str:
    """Rewrite what R spells otherwise. Python would take I(age^2) as an exclusive or."""
    code = re.sub(r"\b(splines|survival|stats)::|\bas\.(?=factor\()", "", code)
    return code.replace("^", "**")


def _parsed(code: str, text: str) -> tuple[list[list[Any]], list[list[Any]]]:
    """Return formulaic's factors of each term on each side. The intercept is always fitted."""
    import formulaic

    try:
        parsed = formulaic.Formula(code, _ordering="none")
    except SyntaxError:
        raise ValueError(
            f"The formula {text!r} cannot be read: what is in brackets must be Python. A column "
            "with spaces, or the name of a keyword such as class, goes in backticks."
        ) from None
    except formulaic.errors.FormulaicError as error:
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


def _design_role(factor: Any) -> str | None:
    name = factor.expr.partition("(")[0]
    return name if _is(factor, "python") and name in _ROLES else None
