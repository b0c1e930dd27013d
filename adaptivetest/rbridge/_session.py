"""The R session: started by us, or the one that started Python."""

import functools
import warnings
from importlib import metadata
from types import ModuleType
from typing import Any

from .._utils._checks import import_extra


@functools.cache
def rinterface() -> ModuleType:
    """Return rpy2's low-level interface, which converts nothing by itself."""
    import_extra("rpy2", "r")
    try:
        import rpy2.rinterface

        with warnings.catch_warnings():
            # Both are as expected when R is the host.
            warnings.filterwarnings("ignore", "R was initialized outside|Environment variable")
            rpy2.rinterface.initr()
    except Exception as error:  # A mismatch shows as any of several errors of the C interface.
        raise ImportError(
            f"rpy2 {metadata.version('rpy2')} cannot start R ({error}). R must be on the PATH, "
            "and rpy2 must fit it: for R before 4.5, run pip install 'rpy2<3.6'."
        ) from error
    return rpy2.rinterface


@functools.cache
def r(code: str) -> Any:
    """Return the value of a piece of our own R code. Users' values go in as arguments only."""
    return rinterface().evalr(code, envir=rinterface().baseenv)


def is_a(value: Any, r_class: str) -> bool:
    """Return whether an R object has a class, S3 or S4."""
    return bool(r("function(x, name) inherits(x, name)")(value, r_class)[0])


def is_null(value: Any) -> bool:
    """Return whether an R object is NULL."""
    return bool(value.typeof == rinterface().RTYPES.NILSXP)
