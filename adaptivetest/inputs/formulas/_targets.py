"""The target that a formula's tested term stands for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._utils._checks import listing
from ..._utils._typing import Floats
from .._codes import recode
from .._target import Target, contrast_codes, is_survival, target_of
from ._coding import Model, Variable
from ._formula import Term, label, role_of


def term_target(term: Term, model: Model) -> Target:
    """Return groups, a slope or survival times for a plain variable, and else its columns."""
    first, *others = model.of(term)
    role = role_of(label(term))
    if not others and first.contrasts is not None:
        return _contrasted(first, term, model)
    if not others and (first.levels is not None or is_survival(first.frame)):
        return target_of(first.frame, role, may_be_numbers=False)
    if not others and first.frame.shape[1] == 1:
        return _slope(first, role)
    return coded_target(term, model, model.columns(term, is_tested=True))


def _contrasted(variable: Variable, term: Term, model: Model) -> Target:
    """Return groups, whose test does not depend on their contrasts unless those are too few."""
    groups = target_of(variable.frame, role_of(variable.name), may_be_numbers=False)
    if groups.kind == "binary":
        return replace(groups, rows=variable.contrasts)
    columns = variable.columns()
    is_full_rank = columns.shape[1] == variable.n_levels - 1
    return groups if is_full_rank else coded_target(term, model, columns)


def coded_target(term: Term, model: Model, columns: Floats) -> Target:
    """Return the target that is these samples × `columns`, with a level for each cell of a term."""
    keys = [each.columns() if each.codes is None else each.codes for each in model.of(term)]
    cells = recode(np.column_stack(keys))
    firsts = np.unique(cells, return_index=True)[1]
    if not np.ptp(columns, axis=0).any():
        raise ValueError(f"{role_of(label(term))} is the same for all samples.")
    return Target(cells, np.arange(firsts.size), "term", is_ordered=False, rows=columns[firsts])


def _slope(variable: Variable, role: str) -> Target:
    """Return numbers as such, however few. Two values are groups too, for the tests of groups."""
    target = target_of(variable.frame, role, may_be_numbers=False)
    if target.kind == "binary":
        return replace(target, rows=target.levels[:, None].astype(float))
    return replace(target, kind="continuous")


def compared_levels(name: str, model: Model, pair: Sequence[Any]) -> tuple[Target, pd.DataFrame]:
    """Return the target of the first level against the second, and the other levels as covariates.

    The second becomes the model's reference, also in interactions.
    """
    codes, levels = model.variables[name].codes, model.variables[name].levels
    if codes is None or levels is None:
        raise ValueError(
            f"contrast compares two levels, but the formula's {name!r} holds numbers, and is a "
            f"slope. To take them as levels, write factor({name}) in the formula."
        )
    front = contrast_codes(pair, levels, f"the formula's {name!r}")[::-1]
    order = [*front, *(code for code in range(levels.size) if code not in front)]
    codes, levels = np.argsort(order)[codes], levels[order]
    model.variables[name] = Variable.of_groups(name, codes, levels)

    indicators = np.eye(levels.size)
    names = [f"{name} = {listing([level])}" for level in levels[2:]]
    other_levels = pd.DataFrame(indicators[codes, 2:], columns=names)
    if levels.size == 2:
        return Target(codes, levels, "binary", is_ordered=False), other_levels
    target = Target(codes, levels, "contrast", is_ordered=False, rows=indicators[:, [1]])
    return target, other_levels
