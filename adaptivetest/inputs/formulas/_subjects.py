"""Notice an interaction that compares subjects, but takes their samples as independent.

``~ group * time + strata(subject)`` shuffles the visits of each subject. That assumes that all
subjects have one trajectory. Real subjects each have their own, and the chance differences between
those are then found as an effect of ``group:time``.
"""

import numpy as np

from ..._utils._checks import listing
from ..._utils._typing import Ints
from ..._utils._warnings import warn
from .._design import Design
from ._coding import Model
from ._formula import Formula, Term, label
from ._repeated import Split

_PAIR = 2
"""With so few samples in a stratum, a swap flips the sign of their difference, which is valid."""
_FEWEST_SUBJECTS = 4
"""Fewer could not be compared as units, since two groups need two each."""


def warn_of_subjects(formula: Formula, model: Model, tested: Term, design: Design) -> None:
    """Warn if the strata, or the levels of a covariate, look like subjects with several visits."""
    if len(tested) < 2:
        return
    candidates: dict[Term, Ints | None] = {(): design.strata}
    for term in formula.terms:
        if len(term) == 1 and term[0] not in tested:
            candidates[term] = model.variables[term[0]].codes
    for term, subjects in candidates.items():
        if subjects is not None and _has_several_visits(subjects, design):
            split = Split.of(formula, model, tested, subjects)
            if split.within(tested) and split.between(tested):
                warn(_message(split, term, design))
                return


def _has_several_visits(subjects: Ints, design: Design) -> bool:
    if design.units is not None:
        subjects = subjects[np.unique(design.units, return_index=True)[1]]
    sizes = np.bincount(subjects)
    return sizes.size >= _FEWEST_SUBJECTS and sizes.max() > _PAIR


def _message(split: Split, covariate: Term, design: Design) -> str:
    """Give the formula with units. The subjects are a `covariate`, or the strata if it is empty."""
    formula, subjects = split.formula, covariate or design.names.strata
    terms = [":".join(map(formula.as_code, term)) for term in formula.terms if term != covariate]
    if covariate and formula.strata:
        terms.append(f"strata({', '.join(map(formula.as_code, formula.strata))})")
    if covariate or formula.strata:
        terms.append(f"units({', '.join(map(formula.as_code, covariate or formula.strata))})")
        way_out = f"use the formula {'~ ' + ' + '.join(terms)!r}"
        if design.units is not None and not formula.units:
            way_out = f"leave out the argument units, and {way_out}"
    else:
        way_out = "pass them as units, in place of strata"
    member = f"level of {listing(subjects)}" if subjects else "stratum"
    return (
        f"The term {label(split.tested)!r} compares different {'levels' if covariate else 'strata'}"
        f", since each {member} has one value of {listing(split.between(split.tested))}. But this "
        "test takes their samples as independent. If they are subjects with repeated measures, "
        "that gives many false discoveries. To shuffle whole subjects, with an allocator or "
        f"PooledPermutationTest, {way_out}."
    )
