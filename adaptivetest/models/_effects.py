"""The size of each feature's effect, as every model gives it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._utils._threads import run_tasks
from .._utils._typing import Floats, Ints
from ..inputs._features import Features

LOG_ODDS_RATIO = "log odds ratio, per unit of the feature"
LOG_HAZARD_RATIO = "log hazard ratio, per unit of the feature"


class Effects(NamedTuple):
    """A coefficient for each feature."""

    values: Floats
    errors: Floats
    """Their standard errors."""
    df: Floats
    """The degrees of freedom of those: infinite where the theory is that of large samples."""

    @classmethod
    def none(cls, n_features: int) -> "Effects":
        """Return no effects, in arrays that can be filled in."""
        return cls(*np.full((3, n_features), np.nan))

    @classmethod
    def of(cls, values: Floats, errors: Floats, df: Floats | Ints | float = np.inf) -> "Effects":
        """Return effects whose degrees of freedom may be one number."""
        return cls(values, errors, np.full(values.shape, df, dtype=float))

    def put(self, places: Ints | slice, found: "Effects") -> None:
        """Fill in some effects."""
        self.values[places], self.errors[places], self.df[places] = found

    @classmethod
    def joined(cls, parts: Iterable["Effects"]) -> "Effects":
        """Return the effects of some runs of features, one run after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def effects_on_threads(
    effects_of: Callable[[Features], Effects], features: Features, n_jobs: int | None
) -> Effects:
    """Return the effects of all features, worked out a few at a time."""
    parts: dict[int, Effects] = {}

    def work(chunk: slice) -> None:
        parts[chunk.start] = effects_of(features.rows(chunk))

    run_tasks(work, features.chunks(), n_jobs)
    return Effects.joined(parts[start] for start in sorted(parts))


def satterthwaite_df(parts: Floats, df: Floats) -> Floats:
    """Return the degrees of freedom of each row's sum of variances, which have `df` each."""
    totals = parts.sum(axis=1, keepdims=True)
    shares = np.divide(parts, totals, out=np.full_like(parts, 1 / parts.shape[1]), where=totals > 0)
    return 1 / np.sum(shares**2 / df, axis=1)
