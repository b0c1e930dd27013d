"""Test statistics. The built-in ones are chosen by name, through an estimator's ``statistic``."""

from ._custom import Statistic

__all__ = ["Statistic"]
