"""The columns of a formula's terms, as R's ``model.matrix`` and statsmodels code them.

A categorical variable has a column for each level but its first, the reference. In an interaction
whose other variables are not a term of their own, it has one for the reference too.
"""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import islice, product

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from ..._utils._checks import listing
from ..._utils._typing import Array, Floats, Ints
from .._columns import encode
from ._formula import Term, label, role_of

_MOST_CELLS = 5


@dataclass(frozen=True)
class Variable:
    """A checked variable: categories, or one or more columns of numbers."""

    name: str
    frame: pd.DataFrame
    codes: Ints | None = None
    levels: Array | None = None

    @classmethod
    def of(cls, name: str, frame: pd.DataFrame) -> "Variable":
        """Tell categories from numbers."""
        if frame.shape[1] == 1 and not _is_number(frame.iloc[:, 0]):
            return cls(name, frame, *encode(role_of(name), frame.iloc[:, 0]))
        return cls(name, frame)

    @classmethod
    def of_groups(cls, name: str, codes: Ints, levels: Array) -> "Variable":
        """Return categories in this order."""
        return cls(
            name, pd.DataFrame({name: pd.Categorical.from_codes(codes, levels)}), codes, levels
        )

    @property
    def is_numeric(self) -> bool:
        """Whether all its columns are numbers."""
        return all(map(is_numeric_dtype, self.frame.dtypes))

    def columns(self, with_reference: bool = False) -> Floats:
        """Return the indicators of the levels, or the numbers."""
        if self.levels is not None:
            return np.eye(self.levels.size)[self.codes, 0 if with_reference else 1 :]
        if not self.is_numeric:
            raise ValueError(f"{role_of(self.name)} has several columns, so they must be numbers.")
        numbers = self.frame.to_numpy(dtype=float)
        spans_constant = numbers.shape[1] > 1 and np.allclose(numbers.sum(axis=1), 1, 0, 1e-9)
        return numbers[:, 1:] if spans_constant and not with_reference else numbers


def _is_number(column: pd.Series) -> bool:
    return is_numeric_dtype(column) and not is_bool_dtype(column)


@dataclass(frozen=True)
class Model:
    """Terms, and the variables that they multiply."""

    terms: list[Term]
    variables: dict[str, Variable]

    def of(self, term: Term) -> list[Variable]:
        """Return the variables of a term."""
        return [self.variables[name] for name in term]

    def with_references(self, term: Term) -> list[bool]:
        """Return which variables of a term have a column for their reference too."""
        by_degree = sorted(self.terms, key=len)
        earlier = [set(each) for each in by_degree[: by_degree.index(term)]]
        rests = [set(term) - {name} for name in term]
        return [bool(rest) and not any(rest <= each for each in earlier) for rest in rests]

    def columns(self, term: Term) -> Floats:
        """Return the samples × columns products of a term."""
        own, are_whole = self.of(term), self.with_references(term)
        categorical = [each for each in own if each.levels is not None]
        if len(own) > 1:
            _check_cells(term, categorical)
        columns = reduce(products, map(Variable.columns, own, are_whole))
        spans_constant = all(are_whole) and len(categorical) == len(own)
        return columns[:, 1:] if spans_constant else columns

    def covariates(self, term: Term, name: str = "") -> pd.DataFrame:
        """Return a term as ``fit`` takes covariates, with `name` or its label over each column."""
        first, *others = self.of(term)
        is_plain = not others and (first.frame.shape[1] == 1 or not first.is_numeric)
        frame = first.frame if is_plain else pd.DataFrame(self.columns(term))
        return frame.set_axis([name or label(term)] * frame.shape[1], axis=1)


def products(first: Floats, second: Floats) -> Floats:
    """Return the product of each column of one with each column of the other."""
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


def _check_cells(term: Term, categorical: list[Variable]) -> None:
    """Raise unless every combination of the levels has a sample."""
    levels = [np.asarray(each.levels) for each in categorical]
    for variable, own in zip(categorical, levels, strict=True):
        if own.size < 2:
            raise ValueError(
                f"The interaction {label(term)!r} needs two levels of {variable.name!r}, which has "
                f"only {listing(own)}."
            )
    filled = set(zip(*(np.asarray(each.codes).tolist() for each in categorical), strict=True))
    n_empty = math.prod(each.size for each in levels) - len(filled)
    if not categorical or not n_empty:
        return
    empty = (cell for cell in product(*map(range, map(len, levels))) if cell not in filled)
    names = [
        " and ".join(
            f"{variable.name!r} = {listing(own[[code]])}"
            for variable, own, code in zip(categorical, levels, cell, strict=True)
        )
        for cell in islice(empty, _MOST_CELLS)
    ]
    more = f", nor {n_empty - len(names):,} more" if n_empty > len(names) else ""
    raise ValueError(
        f"The interaction {label(term)!r} has an empty cell: no sample has "
        f"{', nor '.join(names)}{more}. Drop the interaction, or drop or merge levels. For batches "
        "within batches, write strata(first, second)."
    )
