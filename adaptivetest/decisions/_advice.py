"""What to say when the budget or the design, and not the data, limits what can be found."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._utils._checks import MAX_COUNT, counted
from .._utils._typing import Bools
from .._utils._warnings import BudgetWarning, warn
from ..engine._backend import Observed
from ._calls import Calls

if TYPE_CHECKING:
    from ..engine._plan import Plan

_GROWTH = 4
"""A budget is worth advising only if it is this many times the last, which halves the errors."""
_DISCOVERY_COST = 20
"""A discovery takes a few resamples over the threshold, and as many go to the features near it."""
_POOLED_GROUP = 11
"""Beyond it the gain is three points of power or less: see ``power`` in benchmarks/studies.py."""


class Need(NamedTuple):
    """A budget that should settle the calls left open."""

    per_feature: int
    on_average: int
    is_tolerated: bool
    """Whether the doubt that is left is within what the allocator was asked to put up with."""


def warn_of_budget(
    calls: Calls,
    hoped_threshold: float,
    most_errors: float,
    advice: Callable[[Need], str],
) -> None:
    """Warn if an allocator left undecided features, or more than `most_errors` wrong calls.

    `advice` names its option.
    """
    n_undecided, n_rejected = int(calls.undecided.sum()), int(calls.rejected.sum())
    if n_undecided:
        found = _too_small_for(n_undecided)
    elif calls.expected_errors > most_errors:
        found = (
            f"The budget ran out with about {calls.expected_errors:.2g} calls that more "
            f"resamples would change, beside {n_rejected:,} discoveries (see result_.risk)."
        )
    else:
        return
    least = math.ceil(1 / calls.threshold)
    total = max(_GROWTH * calls.total_resamples, _DISCOVERY_COST * n_undecided / hoped_threshold)
    need = Need(
        per_feature=max(least, _GROWTH * int(calls.n_resamples.max())),
        on_average=math.ceil(total / calls.risk.size),
        is_tolerated=calls.expected_errors <= most_errors,
    )
    remedy = advice(need) if least < MAX_COUNT else "Raise alpha."
    warn(
        f"{found} A p-value of {calls.threshold:.3g}, the threshold, takes at least "
        f"{least:,} resamples. {remedy}",
        BudgetWarning,
    )


def warn_if_undecided(undecided: Bools, smallest_needed: float, option: str) -> None:
    """Warn that some p-values cannot get down to where they would be rejected."""
    if undecided.any():
        warn(
            f"{_too_small_for(int(undecided.sum()))} P-values must be precise down to "
            f"{smallest_needed:.3g}: set {option}={math.ceil(10 / smallest_needed)} or more.",
            BudgetWarning,
        )


def warn_of_bounds(n_bounds: int, is_capped: bool) -> None:
    """Warn of discoveries whose p-values could not be computed."""
    if is_capped:
        reason = "Computing them met its cap on work. Fewer features in a fit get more of it each."
    else:
        reason = "No method can vouch for smaller values of this statistic."
    warn(
        f"The p-values of {n_bounds:,} of the discoveries are only upper bounds (see "
        f"result_.pvalue_kind). The calls do not depend on that. {reason}",
        BudgetWarning,
    )


def _too_small_for(n_undecided: int) -> str:
    return (
        f"The budget was too small to decide {counted(n_undecided, 'feature')} that may be "
        "significant (see result_.undecided)."
    )


def design_limit(
    calls: Calls, observed: Observed, plan: Plan, threshold: float, alpha: float
) -> dict[str, str]:
    """Warn, and return a note for ``extra``, if the design is why nothing was found."""
    if calls.rejected.any() or not observed.tested.any():
        return {}
    n_assignments = observed.n_assignments[observed.tested].max()
    if np.isinf(n_assignments) or (smallest := plan.n_mirrors() / n_assignments) <= threshold:
        return {}
    outlook = (
        "so nothing can reach significance"
        if smallest > alpha
        else f"and a lone discovery needs {threshold:.3g}, so nothing can reach "
        "significance on its own"
    )
    is_final = smallest > alpha or calls.exact.all()
    remedy = "" if is_final else "exact=True, in place of a budget, settles all calls. "
    if plan.design.target.kind in ("none", "survival") or plan.statistic._is_of_genotypes:
        remedy += "Add samples."
    else:
        remedy += (
            "Add samples, or use PooledPermutationTest, in which the features share one null. It "
            f"finds more up to {_POOLED_GROUP} samples a group."
        )
    note = (
        f"The design has only {n_assignments:,.0f} assignments of the labels. The smallest "
        f"attainable p-value is {smallest:.3g}, {outlook}. {remedy}"
    )
    warn(note)
    return {"limit": note}
