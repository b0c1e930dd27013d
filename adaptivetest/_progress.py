"""The progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager

from .sampling._counter import quiet
from .sampling._protocol import Progress


@contextmanager
def progress_bar(verbose: bool, name: str, total: int | None) -> Iterator[Progress]:
    """Yield a function that is told of finished resamples, and shows them if `verbose`."""
    if not verbose:
        yield quiet
        return
    from tqdm.auto import tqdm

    with tqdm(desc=name, total=total, unit=" resamples", unit_scale=True) as bar:
        yield bar.update
