"""Warn of a user's statistic that does not suit the test. Its scorer finds that out."""

import numpy as np

from .._utils._warnings import warn
from ..engine._backend import Observed


def warn_of_function(observed: Observed, name: str) -> None:
    """Warn of a function that is not centred on 0, or that looks across the features."""
    _warn_if_off_centre(observed, name)
    if observed.is_coupled.any():
        warn(
            f"The value of the statistic {name!r} for a feature depends on the other features, or "
            "on chance. It is called with changing subsets of the columns, so its p-values are "
            "wrong. Make each value depend on its own column alone, and normalise across features "
            "before the fit."
        )


def _warn_if_off_centre(observed: Observed, name: str) -> None:
    """Warn of a statistic whose size does not show how far the data are from no effect."""
    centres = observed.off_centre[observed.tested]
    if 2 * np.isnan(centres).sum() < centres.size:
        warn(
            f"The statistic {name!r} is not centred on 0: with shuffled labels it is about "
            f"{np.nanmedian(centres):.3g}. A two-sided test compares absolute values, and so "
            "misses effects towards 0. Use alternative='equal-tailed'."
        )
