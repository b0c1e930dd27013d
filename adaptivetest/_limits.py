"""What a small design cannot show, and what a large one cannot enumerate."""

import numpy as np

from ._checks import MAX_COUNT
from ._typing import Floats
from ._warnings import warn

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
            f"Use at most {MAX_COUNT // int(n_tests):.1e}."
        )


def design_limit(
    n_assignments: float, n_mirrors: int, threshold: float, alpha: float, all_exact: bool
) -> dict[str, str]:
    """For a fit without discoveries: warn, and return a note, if the design is the reason."""
    smallest = n_mirrors / n_assignments
    if smallest <= threshold:
        return {}
    outlook = (
        "so nothing can reach significance"
        if smallest > alpha
        else f"and a lone discovery needs {threshold:.3g}, so nothing can reach "
        "significance on its own"
    )
    is_final = smallest > alpha or all_exact
    remedy = "Only more samples can help." if is_final else "exact=True settles all calls."
    note = (
        f"The design has only {n_assignments:,.0f} assignments of the labels. The smallest "
        f"attainable p-value is {smallest:.3g}, {outlook}. {remedy}"
    )
    warn(note)
    return {"limit": note}
