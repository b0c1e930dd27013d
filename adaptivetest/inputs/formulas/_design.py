"""From a formula to a design: one term is the target, and the others are covariates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..._utils._typing import Ints
from .._columns import ALL_ROWS, read_columns
from .._design import Design, Given, Groups, assemble, read_groups, samples_of
from .._matrix import Table
from .._names import text_names
from .._target import Target, read_contrast
from ._coding import Model, Variable
from ._formula import Formula, Term, label, role_of
from ._meaning import cells_of, condition_of, meaning_of
from ._targets import compared_levels, term_target


def read_formula_design(
    table: Table, formula: Formula, given: Given, term: str | None, contrast: Sequence[Any] | None
) -> tuple[Table, Design]:
    """Check a formula, and what else was `given`, against the table. Return the samples to test."""
    tested = formula.tested(term, contrast)
    has_pair = contrast is not None and len(contrast) == 2
    if tested and term is None and (contrast is None or has_pair):
        formula.warn_of_choice(tested)
    formula.warn_of_curve(tested)
    others = [each for each in formula.terms if each != tested]
    _check_once(Given(formula.strata, formula.units, others), given)
    if contrast is not None and len(tested) != 1:
        raise ValueError(
            f"contrast compares two levels of one column, but the tested term is {label(tested)!r}."
        )

    rows: Ints | slice = ALL_ROWS
    covariates: list[pd.DataFrame] = []
    if contrast is None:
        model = _model(formula, tested, table, rows)
        target = term_target(tested, model) if tested else Target.none(table.n_samples)
    elif has_pair:
        rows, target = read_contrast(formula.values[tested[0]], table, contrast, role_of(tested[0]))
        model = _model(formula, tested, table, rows)
        model.variables[tested[0]] = Variable.of_groups(tested[0], target.codes, target.levels)
    else:
        model = _model(formula, tested, table, rows)
        target, other_levels = compared_levels(tested[0], model, contrast[1:])
        covariates.append(other_levels)

    covariates += [model.covariates(each) for each in others]
    adjusted = text_names(map(label, others))
    if given.covariates is not None:
        covariates.append(read_columns("covariates", given.covariates, table, rows))
        adjusted = text_names(covariates[-1].columns)
    strata, units = (_groups(role, formula, given, table, rows) for role in ("strata", "units"))
    design = assemble(target, label(tested), strata, units, _side_by_side(covariates))

    names = design.names._replace(
        covariates=adjusted,
        meaning=meaning_of(tested, model) if target.is_one_column else None,
        condition=condition_of(tested, model),
        cells=cells_of(tested, model, target.codes),
        is_from_formula=True,
    )
    return samples_of(table, rows), replace(design, names=names)


def _check_once(in_formula: Given, given: Given) -> None:
    for role, own, argument in zip(Given._fields, in_formula, given, strict=True):
        if own and argument is not None:
            raise ValueError(f"{role} is given twice: also in the formula.")


def _model(formula: Formula, tested: Term, table: Table, rows: Ints | slice) -> Model:
    """Check the variables of the terms."""
    terms = formula.terms if formula.response is None else [tested, *formula.terms]
    variables = {
        name: Variable.of(name, read_columns(role_of(name), formula.values[name], table, rows))
        for name in dict.fromkeys(name for term in terms for name in term)
    }
    # Strata stand for their main effects, which decides how an interaction with them is coded.
    return Model([(name,) for name in formula.strata] + terms, variables)


def _groups(
    role: str, formula: Formula, given: Given, table: Table, rows: Ints | slice
) -> Groups | None:
    """Return the strata or the units: those of the formula, or else those that were given."""
    frames = []
    for name in getattr(formula, role):
        frame = read_columns(role_of(name), formula.values[name], table, rows)
        frames.append(frame.set_axis([name] * frame.shape[1], axis=1))
    if frames:
        return Groups.of(role, _side_by_side(frames))
    return read_groups(role, getattr(given, role), table, rows)


def _side_by_side(frames: list[pd.DataFrame]) -> pd.DataFrame | None:
    frames = [each.reset_index(drop=True) for each in frames if each.shape[1]]
    return pd.concat(frames, axis=1) if frames else None
