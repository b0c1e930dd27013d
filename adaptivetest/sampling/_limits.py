"""How many resamples can be listed, or counted."""

import numpy as np

from .._utils._checks import MAX_COUNT
from .._utils._typing import Floats

MAX_ASSIGNMENTS = 10**10
"""The most assignments of labels that are ever enumerated."""

ENUMERATE_UP_TO = 20_000
"""With an open budget, a design with this few assignments is enumerated at once."""


def check_enumerable(exact_cost: Floats | float) -> None:
    """Raise if ``exact=True`` asks for the impossible."""
    if np.isinf(exact_cost).any():
        raise ValueError(
            f"exact=True needs a permutation test with at most {MAX_ASSIGNMENTS:.0e} assignments "
            "of the labels, and this is not one. Use exact='auto', which samples."
        )


def check_total(average: int, n_tests: int) -> None:
    """Raise if a budget overflows the counts."""
    if average * int(n_tests) > MAX_COUNT:
        raise ValueError(
            f"{average:.3g} resamples for each of {n_tests:,} features are beyond 64-bit counts. "
            f"Use at most {MAX_COUNT // int(n_tests):,}."
        )
