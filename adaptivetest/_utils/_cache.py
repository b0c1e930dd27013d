"""Compiled kernels on disk, in the folder that numba would choose.

numba's own cache looks only at a kernel's own file, although a kernel takes in code and constants
from others. It also trusts what it reads, and fails where it cannot write. Here a compiled kernel
is one file with a checksum, named for the kernel's fingerprint. Any trouble costs a compile.
"""

import hashlib
import os
import pickle
import pkgutil
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from ._fingerprint import digest, has_changed_in_process, kernel_fingerprint
from ._helper import wait_for
from ._version import __version__

SETTINGS: Any = numba.config
"""What numba has read from its environment variables."""
_SUFFIX = ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache:
    """Takes the place of numba's cache of one kernel, which still packs and unpacks the code.

    That needs private parts of numba. If one is missing, this raises AttributeError or ImportError.
    """

    def __init__(self, kernel: Any) -> None:
        self._numbas = numbas = kernel._cache
        self._load, self._save = numbas.load_overload, numbas.save_overload
        self.files = _Files(Path(numbas.cache_path), kernel)
        _replace(numbas, "_cache_file", self.files)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numbas, name)

    def load_overload(self, *arguments: Any) -> Any:
        """Return the compiled kernel, or None if it cannot be had."""
        with suppress(Exception):
            return self._load(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        """Write the compiled kernel, if that is possible."""
        with suppress(OSError):
            self._save(*arguments)


def _replace(owner: Any, name: str, value: Any) -> None:
    """Set an attribute that must exist already. A new one would be ignored without a word."""
    getattr(owner, name)
    setattr(owner, name, value)


class _Files:
    """A file for each signature. Without an index, no two processes can disagree about one."""

    def __init__(self, folder: Path, kernel: Any) -> None:
        self._folder, self._kernel = folder, kernel
        self._dumps = pkgutil.resolve_name("numba.core.serialize:dumps")
        module = kernel.__module__.rpartition(".")[2]
        self._prefix = f"{__version__}-{module}.{kernel.__name__}-"

    @property
    def is_empty(self) -> bool:
        """Whether there is no file for the kernel as it is now."""
        return not any(self._folder.glob(f"{self._current_prefix()}*{_SUFFIX}"))

    def load(self, key: Any) -> Any:
        path = self._path(key)
        wait_for(self._kernel, path)
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(content).digest():
            return None
        stored_key, compiled = pickle.loads(content)
        return compiled if stored_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        if has_changed_in_process(self._kernel):
            return
        self._remove_outdated()
        path, content = self._path(key), self._dumps((key, compiled))
        unfinished = path.with_stem(f"{path.stem}-{digest([uuid.uuid4()])}")
        try:
            unfinished.write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(unfinished, path)
        finally:
            unfinished.unlink(missing_ok=True)

    def _current_prefix(self) -> str:
        return f"{self._prefix}{kernel_fingerprint(self._kernel)}-"

    def _path(self, key: Any) -> Path:
        """Name a file for all that its code depends on. The key has the types and the processor."""
        versions = [each.__version__ for each in (numba, llvmlite, np)]
        settings = sys.implementation.cache_tag, SETTINGS.BOUNDSCHECK
        variant = digest([key, _field_names(key), versions, settings])
        return self._folder / f"{self._current_prefix()}{variant}{_SUFFIX}"

    def _remove_outdated(self) -> None:
        """Delete what this kernel was before an edit, and all kernels of other versions."""
        current = self._current_prefix()
        for path in self._folder.glob(f"*{_SUFFIX}"):
            was_edited = path.name.startswith(self._prefix) and not path.name.startswith(current)
            if was_edited or not path.name.startswith(f"{__version__}-"):
                with suppress(OSError):
                    path.unlink()


def _field_names(key: Any) -> list[Any]:
    """Return the fields of the named tuples among some types, which their ``repr`` leaves out."""
    members = key if isinstance(key, tuple) else getattr(key, "types", ())
    return [getattr(key, "fields", None), *map(_field_names, members)]
