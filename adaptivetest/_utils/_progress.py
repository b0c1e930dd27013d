"""The progress bar."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from ._interrupts import uninterrupted

Progress: TypeAlias = Callable[[int], Any]
"""A function that is told how many more resamples are finished."""


def quiet(n_resamples: int) -> None:
    """Report progress to nobody."""


@contextmanager
def progress_bar(verbose: bool, name: str, total: int | None) -> Iterator[Progress]:
    """Yield a function that is told of finished resamples, and shows them if `verbose`."""
    if not verbose:
        yield quiet
        return
    with uninterrupted():
        from tqdm.auto import tqdm

    caller, n_unshown = threading.get_ident(), 0

    def report(n_resamples: int) -> None:
        # Only the caller's thread writes, because R's console must not be touched by others.
        nonlocal n_unshown
        n_unshown += n_resamples
        if threading.get_ident() == caller:
            bar.update(n_unshown)
            n_unshown = 0

    with tqdm(desc=name, total=total, unit=" resamples", unit_scale=True, miniters=1) as bar:
        yield report
        report(0)
