"""The one way in which kernels are compiled."""

import functools
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from . import _compiling  # noqa: F401  It watches every compilation.
from ._cache import SETTINGS, KernelCache
from ._fingerprint import package_fingerprint
from ._interrupts import uninterrupted
from ._warnings import warn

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
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True}
_INLINED: dict[str, Any] = {"forceinline": True}
_PRIVATE_OPTIONS = "_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper"
"""numba does not document these. They only save time."""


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
    return _dispatcher(function, _OPTIONS | _BARE | _INTERNAL)


def inlined_subkernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a brief subkernel whose arguments, such as tuples of arrays, take long to pass."""
    return _dispatcher(function, _OPTIONS | _BARE | _INTERNAL | _INLINED)


def subkernel_in_any_order(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a subkernel that may add in any order."""
    return _dispatcher(function, _OPTIONS | _BARE | _ANY_ORDER | _INTERNAL)


def allocating_subkernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that only kernels call, and that makes arrays."""
    return _dispatcher(function, _OPTIONS | _INTERNAL)


def _compiled(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    if SETTINGS.DISABLE_JIT:
        return _interpreted(function)
    try:
        dispatcher = _cached(function, options)
    except (RuntimeError, OSError):  # No folder is writable.
        dispatcher = _dispatcher(function, options)
    dispatcher.compile = uninterrupted()(dispatcher.compile)
    return dispatcher


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return a kernel with our cache, or with numba's if this numba cannot take ours."""
    dispatcher = _dispatcher(function, options | {"cache": True})
    try:
        dispatcher._cache = KernelCache(dispatcher)
    except (AttributeError, ImportError) as error:
        _warn_once(error.name, "So numba's own cache is used, in which a damaged file is an error")
        # numba would miss a change in another file. It names its files for the function, though.
        function.__qualname__ += f"_{package_fingerprint()}"
        return _dispatcher(function, options | {"cache": True})
    return dispatcher


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Call ``numba.njit``, without the private options that this numba does not know."""
    unknown = [name for name in _PRIVATE_OPTIONS if name in options and not _is_known(name)]
    for name in unknown:
        _warn_once(name, "So compiling and fitting may take longer")
    return numba.njit(**{name: options[name] for name in options if name not in unknown})(function)


def _is_known(option: str) -> bool:
    with suppress(AttributeError, ImportError):
        return hasattr(pkgutil.resolve_name("numba.core.cpu:CPUTargetOptions"), option)
    return False


@functools.cache
def _warn_once(missing: str, consequence: str) -> None:
    warn(
        f"numba {numba.__version__} lacks {missing!r}, which adaptivetest uses. {consequence}. "
        "Results are not affected. Upgrade adaptivetest, or install an older numba."
    )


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
