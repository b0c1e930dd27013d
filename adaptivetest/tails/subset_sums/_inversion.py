"""Invert the characteristic function by `_trapezoid`, and add the error that `_grain` finds."""

import math

import numpy as np

from ..._utils._typing import Ints
from ._grain import grain_errors
from ._sides import Answers, Sides, SumMethod
from ._trapezoid import Aim, invert_all

_LEAST_ERROR = 1e-4
"""Relative. It covers the classes left out of the period, and lattices too fine to look for."""
_SHORT_REACH, _LONG_REACH = 64.0, 512.0
"""Peaks are looked for up to ``t = reach * theta``. A finer lattice is left to `grain_errors`."""


class Inversion(SumMethod):
    """The error aimed at is the precision times the sum of both tails."""

    def answer(self, sides: Sides, tails: Ints) -> Answers:
        populations, tilts = sides.populations, sides.tilts
        aim = Aim(sides.precision, self._reach(sides.effort), sides.others(tails))
        logs, errors, unseen_steps = answers = np.empty((3, tails.size))
        invert_all(populations, tilts, tails, aim, answers)
        errors[~(np.isfinite(logs) & (errors >= 0))] = np.inf
        rows = np.flatnonzero((errors < 1) & (unseen_steps > 0))
        errors[rows] += grain_errors(populations, tilts, tails[rows], unseen_steps[rows])
        return logs, errors + _LEAST_ERROR

    def _reach(self, effort: float) -> float:
        return _LONG_REACH * math.sqrt(effort)


class BriefInversion(Inversion):
    """Enough for smooth values, and for a coarse lattice."""

    def _reach(self, effort: float) -> float:
        return _SHORT_REACH
