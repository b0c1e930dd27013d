"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic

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


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` at its first call, and cache it on disk where a folder is writable.

    The cache notices changes to a kernel's own file only, so kernels call no kernel of another.
    The random numbers of `sampling` are the exception, as stored counts keep them from changing.
    """
    return _compiled(function, _OPTIONS)


def kernel_in_any_order(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a bare kernel that may add in any order, as BLAS does. Tolerances allow for that."""
    return _compiled(function, _OPTIONS | _BARE | {"fastmath": {"contract", "reassoc"}})


def bare_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that makes no arrays. Without reference counts it is faster."""
    return _compiled(function, _OPTIONS | _BARE)


def subkernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that only kernels call, and that makes no arrays."""
    options: dict[str, Any] = _OPTIONS | _BARE | {"no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def _compiled(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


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
