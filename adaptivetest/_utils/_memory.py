"""Memory that the C library keeps after it was freed."""

import ctypes
import sys


def release_free_memory() -> None:
    """Give freed memory back to the system, where the C library can be asked to.

    glibc keeps tens of megabytes for each thread that has run, and large arrays never reuse them.
    """
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(ctypes.c_size_t(0))
