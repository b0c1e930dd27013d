"""A second process that compiles kernels into the cache, since numba compiles on one core.

It only saves time. Whatever it fails to do, the process that started it does itself.
"""

import atexit
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from joblib import cpu_count

_IS_HELPER = "_ADAPTIVETEST_HELPER"
"""This variable keeps a helper from starting another."""
_POLL_SECONDS, _PATIENCE_SECONDS = 0.05, 120
_RUN = """
import gc, importlib, importlib.util, sys
gc.disable()
module, function, *numbers = sys.argv[1:]
package = module.partition(".")[0]
sys.modules[package] = importlib.util.module_from_spec(importlib.util.find_spec(package))
getattr(importlib.import_module(module), function)(*map(int, numbers))
"""
"""The package's ``__init__`` is not run, since it imports for seconds what kernels do not need."""

_ASSIGNED: dict[Callable[..., Any], "Helper"] = {}
"""The Python functions of the kernels that a helper has taken on."""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_ASSIGNED.clear)


class Helper:
    """Calls a function of this package with some numbers, if it has a core and an interpreter."""

    def __init__(self, function: Callable[..., None], *numbers: int) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._owner = os.getpid()
        is_worker = multiprocessing.parent_process() is not None or _IS_HELPER in os.environ
        if is_worker or cpu_count() < 2 or not sys.executable or getattr(sys, "frozen", False):
            return
        call = function.__module__, function.__name__, *map(str, numbers)
        command = [sys.executable, "-P", "-c", _RUN, *call]
        nowhere: dict[str, Any] = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
        try:
            self._process = subprocess.Popen(command, env=_variables(), **nowhere)
        except OSError:
            return
        atexit.register(self.stop)

    @property
    def is_running(self) -> bool:
        """Whether more kernels may come of it."""
        return self._process is not None and self._process.poll() is None

    def take_on(self, functions: list[Callable[..., Any]]) -> None:
        """Have this process wait for these kernels, in place of compiling them too."""
        _ASSIGNED.update(dict.fromkeys(functions, self))

    def stop(self) -> None:
        """End it. A kernel's file is either whole or not there."""
        if self._process is not None and os.getpid() == self._owner:
            self._process.kill()
            self._process.wait()


def _variables() -> dict[str, str]:
    """Return an environment with this very package, and the same cache."""
    settings: Any = numba.config
    paths = os.pathsep.join(map(os.path.abspath, [*sys.path, str(Path(__file__).parents[2])]))
    cache = {"NUMBA_CACHE_DIR": settings.CACHE_DIR} if settings.CACHE_DIR else {}
    return os.environ | cache | {"PYTHONPATH": paths, _IS_HELPER: "1"}


def wait_for(function: Callable[..., Any], path: Path) -> None:
    """Wait until a kernel's file is there, if a helper is making it."""
    helper, deadline = _ASSIGNED.get(function), time.monotonic() + _PATIENCE_SECONDS
    while helper and helper.is_running and not path.exists():
        if time.monotonic() > deadline:
            helper.stop()
        time.sleep(_POLL_SECONDS)
