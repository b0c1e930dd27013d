"""Procedures that use the dependence between features."""

from ._alpha_spending import AlphaSpendingTest
from ._compare import compare
from ._pooled import PooledPermutationTest
from ._score_test import MonteCarloScoreTest
from ._westfall_young import WestfallYoungTest

__all__ = [
    "AlphaSpendingTest",
    "MonteCarloScoreTest",
    "PooledPermutationTest",
    "WestfallYoungTest",
    "compare",
]
