"""The one way in which kernels are compiled."""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from . import _compiling  # noqa: F401  It watches every compilation.
from ._cache import SETTINGS, KernelCache

# Kernels release the GIL and are run by our own threads, because numba's thread pools do not
# all survive a fork or two callers at once. Division by zero gives inf, which lets loops
# vectorise. No other fast-math licence than fused multiply-adds is given: ties depend on it.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_BARE: dict[str, Any] = {"_nrt": False}
_ANY_ORDER: dict[str, Any] = {"fastmath": {"contract", "reassoc"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` at its first call, and cache it on disk where a folder is writable."""
    return _compiled(function, _OPTIONS)


def kernel_in_any_order(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a bare kernel that may add in any order, as BLAS does. Tolerances allow for that."""
    return _compiled(function, _OPTIONS | _BARE | _ANY_ORDER)


def bare_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that makes no arrays. Without reference counts it is faster."""
    return _compiled(function, _OPTIONS | _BARE)


def subkernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that only kernels call, and that makes no arrays."""
    options: dict[str, Any] = _OPTIONS | _BARE | {"no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def subkernel_in_any_order(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a subkernel that may add in any order."""
    options: dict[str, Any] = _OPTIONS | _BARE | _ANY_ORDER | {"no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def allocating_subkernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that only kernels call, and that makes arrays."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def _compiled(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    if SETTINGS.DISABLE_JIT:
        return _interpreted(function)
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # No folder is writable.
        dispatcher._cache = KernelCache(function)
    return dispatcher


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run a kernel as Python, which not all can be, and say why if that fails."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments)
        except (ArithmeticError, NotImplementedError, TypeError, ValueError, IndexError) as error:
            raise RuntimeError(
                "This needs compiled code, but NUMBA_DISABLE_JIT is set. Unset that variable."
            ) from error

    return run


def _ctpop(context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(numba.uint64), emit


popcount: Any = intrinsic(_ctpop)
"""Within a kernel, the number of bits set in a 64-bit word."""


def _cttz(context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, True))

    return numba.int64(numba.int64), emit


lowest_bit: Any = intrinsic(_cttz)
"""Within a kernel, the place of the lowest bit that is set in a word other than 0."""
