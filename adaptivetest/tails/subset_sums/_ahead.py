"""The inversion takes as long to compile as the rest of a first fit, so a helper does that.

The helper imports this module, which therefore keeps clear of pandas and scikit-learn.
"""

import numpy as np

from ..._utils._compiling import compile_ahead
from ._grain import fill_grain_errors
from ._population import Populations
from ._tilting import Tilts
from ._trapezoid import Aim, invert_all


def expect_inversion() -> None:
    """Say that a fit is likely to come to the inversion."""
    compile_ahead(_invert_nothing, [invert_all, fill_grain_errors])


def _invert_nothing() -> None:
    """Call the kernels with arguments of the usual types, and no tail."""
    floats, ints, flags = np.empty(0), np.empty(0, dtype=np.int64), np.empty(0, dtype=bool)
    populations = Populations(floats, ints, ints, ints, ints, floats, floats, floats, flags, floats)
    tilts = Tilts(floats, floats, floats, floats, floats, flags)
    invert_all(populations, tilts, ints, Aim(1.0, 1.0, floats), np.empty((3, 0)))
    fill_grain_errors(populations, tilts, ints, floats, floats)
