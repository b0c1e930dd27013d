"""What a way to compute p-values declares. ``engine/_tails.py`` lists the ways."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from joblib import effective_n_jobs

from .._utils._typing import Floats, Ints
from ..counting._scorer import Limits, Scorer
from ..sampling._schemes import Scheme
from ._computed import Computed

_LEAST_MEMORY = 2**25
"""Smaller pieces would save little, and take long."""


class Problem(NamedTuple):
    """The features whose p-values may be asked for."""

    scorer: Scorer
    scheme: Scheme
    numbers: Ints
    """The numbers of the tests, which name their random streams.

    A method that draws, as by ``scheme.draw(start, stop, stream)``, adds an offset of its own to
    them. ``_utils/_streams.py`` lists the offsets.
    """
    n_jobs: int | None
    memory: float
    """The bytes that all threads together may work in."""

    def n_that_fit(self, bytes_per_feature: float) -> int:
        """Return how many features a task may take, for the memory's sake. That is at least 1."""
        memory = max(self.memory, _LEAST_MEMORY) / effective_n_jobs(self.n_jobs)
        return int(np.clip(memory / bytes_per_feature, 1, self.numbers.size))


class TailMethod(ABC):
    """It gives a p-value with an error that holds, or none, and the next method takes over."""

    is_drawn: ClassVar[bool] = False
    """Whether a tenth of the error costs a hundredfold. It is then asked for sparingly."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    def is_cheap(self) -> bool:
        """Whether an answer costs less than a burn-in. It is then asked first, for a rough one."""
        return False

    @abstractmethod
    def costs(self) -> Floats | float:
        """Return how many resamples take as long as an answer: for each feature, or for all.

        The cost is infinite for a feature that the method does not take.
        """

    @abstractmethod
    def answer(self, features: Ints, precision: Floats, limits: Limits) -> Computed:
        """Return the chance of a score at or beyond a limit, for some features that it takes.

        `precision` is the relative error to aim at, for each of `features`. `limits` are of all
        the scorer's features, and infinite on a side that does not count.
        """
