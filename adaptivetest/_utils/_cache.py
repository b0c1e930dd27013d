"""Compiled kernels on disk, in the folder that numba would choose.

numba's own cache looks at a kernel's own file alone, although a kernel takes in code and constants
from others. It also trusts what it reads, and fails where it cannot write. Here a kernel is one
file, named for the source of the whole package, with a checksum. Any trouble costs a compile.
"""

import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from ._helper import wait_for
from ._version import __version__

SETTINGS: Any = numba.config
"""What numba has read from its environment variables."""
_SUFFIX = ".kernel"
_NAME_DIGITS = 16
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(FunctionCache):
    """The cache of one kernel. Making it raises RuntimeError if no folder is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), function)

    @property
    def is_empty(self) -> bool:
        """Whether it has no file for this source of the package."""
        return self._cache_file.is_empty

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _Files:
    """A file for each signature. Without an index, no two processes can disagree about one."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._function, self._edition = folder, function, _source_digest()

    @property
    def is_empty(self) -> bool:
        return not any(self._folder.glob(f"{self._function.__name__}.{self._edition}.*{_SUFFIX}"))

    def load(self, key: Any) -> Any:
        path = self._path(key)
        wait_for(self._function, path)
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(content).digest():
            return None
        stored_key, compiled = pickle.loads(content)
        return compiled if stored_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        _remove_other_editions(self._folder, self._edition)
        path, content = self._path(key), dumps((key, compiled))
        unfinished = path.with_stem(f"{path.stem}.{uuid.uuid4().hex[:_NAME_DIGITS]}")
        try:
            unfinished.write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(unfinished, path)
        finally:
            unfinished.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        """Name a file for all that its code depends on. The key has the types and the processor."""
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        about = self._function.__module__, key, tools, SETTINGS.BOUNDSCHECK
        variant = hashlib.sha256(repr(about).encode()).hexdigest()[:_NAME_DIGITS]
        return self._folder / f"{self._function.__name__}.{self._edition}.{variant}{_SUFFIX}"


@functools.cache
def _source_digest() -> str:
    hashed = hashlib.sha256(__version__.encode())
    for module in _modules(resources.files(__name__.partition(".")[0])):
        with suppress(OSError):  # An editor's lock can pass for a module.
            hashed.update(module.name.encode() + module.read_bytes())
    return hashed.hexdigest()[:_NAME_DIGITS]


def _modules(folder: Traversable) -> Iterator[Traversable]:
    for entry in sorted(folder.iterdir(), key=lambda each: each.name):
        if entry.name.endswith(".py"):
            yield entry
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _modules(entry)


@functools.cache
def _remove_other_editions(folder: Path, edition: str) -> None:
    """Keep the cache from growing with every upgrade."""
    for path in folder.glob(f"*{_SUFFIX}"):
        if f".{edition}." not in path.name:
            with suppress(OSError):
                path.unlink()
