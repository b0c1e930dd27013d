"""What the coefficient of a formula's tested term means, in words."""

import numpy as np

from ..._utils._typing import Ints
from .._names import Meaning, of_groups, of_slope
from ._coding import Model
from ._formula import Term, label

_VERBS = "rises", "falls"


def meaning_of(term: Term, model: Model) -> Meaning:
    """Describe a term of one column. Of categories, that compares the second with the first."""
    own = model.of(term)
    if len(own) == 1:
        return of_slope(own[0].name) if own[0].levels is None else of_groups(own[0].levels)
    if len(own) > 2 or any(model.with_references(term)):
        return Meaning(f"coefficient of {label(term)}", "a coefficient over 0", "one under 0")

    modifier, inner = sorted(own, key=lambda each: each.levels is None)
    if inner.levels is None:
        effect, name = f"slope on {inner.name}", "difference of slopes"
    else:
        effect, name = "{1} minus {0}".format(*inner.levels), "difference of differences"
    if modifier.levels is None:
        name = f"change of the {effect}, per unit of {modifier.name}"
        return Meaning(name, *(f"a {effect} that {verb} with {modifier.name}" for verb in _VERBS))
    first, second = modifier.levels
    return Meaning(
        name,
        f"a higher {effect} in {second} than in {first}",
        f"a higher {effect} in {first} than in {second}",
    )


def condition_of(term: Term, model: Model) -> str:
    """Say where a term is measured that is also part of an interaction: at the references."""
    larger = [each for each in model.terms if term and set(term) < set(each)]
    others = dict.fromkeys(name for each in larger for name in each if name not in term)
    levels = {name: model.variables[name].levels for name in others}
    return " and ".join(f"{name} is {0 if own is None else own[0]}" for name, own in levels.items())


def cells_of(term: Term, model: Model, cells: Ints) -> tuple[str, ...]:
    """Name each of these codes, if they are the cells of an interaction of categories."""
    own = model.of(term)
    if len(own) < 2 or any(each.levels is None for each in own):
        return ()
    firsts = np.unique(cells, return_index=True)[1]
    levels = [each.frame.iloc[firsts, 0].astype(str) for each in own]
    return tuple(map(" ".join, zip(*levels, strict=True)))
