"""Count each statistic among those of all features under all relabellings."""

import functools
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, fdtri

from .._utils._progress import Progress
from .._utils._threads import run_tasks, slices
from .._utils._typing import Floats, Ints
from ..statistics._alternatives import oriented
from ._linear_fits import LinearFits

N_BATCHES = 20
"""The relabellings are counted in so many batches, whose differences show the error."""
_VALUES_AT_ONCE = 2**19
_TIE = 1e-9


class PooledCounts(NamedTuple):
    """The null statistics that are as extreme as each observed one, by batch."""

    n_extreme: Ints
    """Sides × batches × tests."""
    n_null: Ints
    """The size of each batch."""


def count_pooled(
    parts: list[LinearFits],
    statistics: Floats,
    sizes: list[tuple[int, bool]],
    sides: tuple[str, ...],
    n_jobs: int | None,
    progress: Progress,
) -> PooledCounts:
    """Count over each part's relabellings. `sizes` has their number, and whether that is all."""
    counts = PooledCounts(
        np.zeros((len(sides), N_BATCHES, statistics.size), dtype=np.int64),
        np.zeros(N_BATCHES, dtype=np.int64),
    )
    df = np.repeat([_finite(part.df) for part in parts], [part.means.size for part in parts], 0)
    lock = threading.Lock()

    @functools.cache
    def cutoffs_for(own_df: tuple[float, float]) -> list[tuple[Ints, Floats]]:
        equivalent = _equivalent(statistics, df, own_df)
        cutoffs = [oriented(equivalent, side) for side in sides]
        cutoffs = [each * (1 - _TIE * np.sign(each)) - _TIE**2 for each in cutoffs]
        return [(np.argsort(each), np.sort(each)) for each in cutoffs]

    def work(task: tuple[LinearFits, int, slice, Floats]) -> None:
        part, batch, features, weights = task
        null = part.null(features, weights).reshape(-1)
        for side, own, (order, cutoffs) in zip(
            sides, counts.n_extreme, cutoffs_for(_finite(part.df)), strict=True
        ):
            turned = oriented(null, side)
            turned.sort()
            found = null.size - np.searchsorted(turned, cutoffs)
            with lock:
                own[batch, order] += found
        with lock:
            counts.n_null[batch] += null.size
            progress(null.size)

    run_tasks(work, _tasks(parts, sizes), n_jobs)
    return counts


def _tasks(
    parts: list[LinearFits], sizes: list[tuple[int, bool]]
) -> Iterator[tuple[LinearFits, int, slice, Floats]]:
    for part, (n, is_all) in zip(parts, sizes, strict=True):
        draw = part.scheme.enumerate if is_all else part.scheme.draw
        n_features = part.means.size
        n_blocks = -(-n * part.scheme.members.size // _VALUES_AT_ONCE)
        n_blocks = n_blocks if is_all else N_BATCHES * -(-n_blocks // N_BATCHES)
        for number, block in enumerate(slices(n, -(-n // n_blocks))):
            weights = part.relabellings(draw(block.start, block.stop))
            if weights.size:
                for features in slices(n_features, _VALUES_AT_ONCE // weights[0].size):
                    yield part, number % N_BATCHES, features, weights


def _finite(df: tuple[float, float]) -> tuple[float, float]:
    return df[0], min(df[1], 1e6)


def _equivalent(statistics: Floats, df: Floats, own_df: tuple[float, float]) -> Floats:
    """Return statistics with these degrees of freedom that are as far out in the F law.

    Only gaps give features different ones.
    """
    equivalent, is_other = statistics.copy(), np.any(df != own_df, axis=1)
    tails = fdtrc(*df[is_other].T, np.abs(statistics[is_other]))
    with np.errstate(divide="ignore"):
        equivalent[is_other] = np.copysign(1 / fdtri(*own_df[::-1], tails), statistics[is_other])
    return equivalent


def effective_counts(n_extreme: Ints, n_null: Ints) -> tuple[Floats, Floats]:
    """Return the counts that independent draws would need for the spread between the batches."""
    a, n = n_extreme.sum(axis=0), n_null.sum()
    n_batches = np.count_nonzero(n_null)
    deviations = n_extreme - np.outer(n_null, a / n)
    variance = np.sum(deviations**2, axis=0) * n_batches / max(n_batches - 1, 1)
    inflation = np.maximum(variance / np.maximum(a * (1 - a / n), 1), 1)
    return a / inflation, n / inflation
