"""What the tiles need of a statistic, and the compiled count."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._utils._jit import kernel
from .._utils._threads import run_tasks, slices
from .._utils._typing import Array, Bools, Floats, Ints
from ..inputs._features import Features
from ._alternatives import oriented

Limits: TypeAlias = tuple[Floats, Floats]
"""For each feature, the scores at or below, and at or above, which a resample is extreme."""

TILE_VALUES = 2**17
"""Scores in one tile: a megabyte, which stays in cache between the product and the count."""
EARLY_RECYCLING, LATE_RECYCLING = 2**11, 2**18
"""The resample from which it pays to recycle: early if a new one is dear, as with covariates."""
MOST_TO_RECYCLE = 5000
"""With more samples, a dense copy of a sparse feature costs more than drawing does."""
_MOST_WEIGHT_BYTES = 2**26
"""With very many samples, a block has fewer resamples, so that memory does not grow with them."""


class Task(NamedTuple):
    """Resamples `start` to `stop` of some features, which are at `places` in the request."""

    places: Ints
    features: Ints
    start: Ints
    stop: Ints
    draw: Callable[[int, int], Ints]

    def ranges(self, begin: int, width: int) -> Ints:
        """Return the starts over the stops, within a block."""
        return np.clip(np.array([self.start, self.stop]) - begin, 0, width)

    def blocks(self, width: int) -> Iterator[tuple[int, Ints]]:
        """Yield the first index and the picks of each block of resamples that is wanted."""
        end = int(self.stop.max())
        for begin in range(int(self.start.min()), end, width):
            yield begin, self.draw(begin, min(begin + width, end))


class SubsetSums(NamedTuple):
    """Features whose permutations are ordered by the sum of a random subset of some values."""

    values: Features
    """A row for each feature. A sample with NaN is left out."""
    strata: Ints
    n_chosen: Ints
    """Features × strata: the size of the subset."""
    lower: Floats
    upper: Floats
    """A sum is extreme at or beyond these."""
    noise: Floats
    """How far rounding may have moved one value."""


class Terms(NamedTuple):
    """What a score's sums add up: ``values[feature, column, sample] * table[slot, column]``."""

    values: Floats
    table: Floats


class Scorer(ABC):
    """A statistic bound to some features and a scheme.

    A *score* is any cheap stand-in that orders resamples as the statistic does.
    ``(score - centre) * scale`` is 0 where there is no effect, and comparable between features.
    `observed`, and the `tolerance` within which a resample ties with it, are on that scale.
    """

    statistic: Floats
    tested: Bools
    observed: Floats
    tolerance: Floats
    centre: Floats | float = 0.0
    scale: Floats | float = 1.0
    table_cost: Floats | float = np.inf
    """How many resamples take as long as `table_pvalues`."""
    features: Features
    group_size: int = 0
    """If not 0, the score is the sum of so many of a row of `features`, drawn from all samples."""
    has_sign: bool = True
    """Whether scores fall on both sides of the centre."""
    swap_cost: float
    """The time to score a permutation after a swap of two labels, where a plain sum takes 1."""
    resample_cost: float = 0.05
    """The least time of a resample, in that unit."""
    checksum: Array | int = 0
    """Tells a user's function from another of the same name."""

    recycles_from: float = np.inf
    """With tails, resamples from this number on come from `scores_of_copies`."""
    max_width: int
    """The most resamples to weigh at once."""
    min_width: int = 64
    """The fewest resamples that are worth weighing at once."""
    task_features: int = 4096
    """The most features in one task."""
    operations: float
    """Roughly how many multiplications one resample of one feature takes."""
    tile_columns: int = 1
    """How many numbers are held for each score while it is made."""

    @property
    def extra(self) -> dict[str, Array]:
        """What else the statistic reports of each feature."""
        return {}

    @property
    def has_tables(self) -> bool:
        """Whether `table_pvalues` is on offer."""
        return bool(np.isfinite(self.table_cost).all())

    @abstractmethod
    def weights(self, picks: Ints) -> Any:
        """Return the labels' side of these resamples, which all features share."""

    @abstractmethod
    def scores(self, features: Ints, weights: Any) -> Floats:
        """Return the features × resamples scores."""

    def table_pvalues(self, features: Ints, lower: Floats, upper: Floats) -> Floats:
        """Return the exact chance of a score outside the limits, without listing resamples."""
        raise NotImplementedError

    def off_centre(self) -> float:
        """Return the typical score without an effect, if it is plainly not 0; else NaN."""
        return np.nan

    def is_subset_sum(self) -> Bools:
        """Return which features `subset_sums` can describe."""
        return np.zeros(self.tested.size, dtype=bool)

    def subset_sums(self, features: Ints, lower: Floats, upper: Floats) -> SubsetSums:
        """Return the features as sums of random subsets, given the limits of all scores."""
        raise NotImplementedError

    def terms(self, features: Ints) -> Terms | None:
        """Return the terms of the sums that `scores_of_sums` takes, if the score has any."""
        return None

    def scores_of_sums(self, features: Ints, sums: Floats) -> Floats:
        """Return features × resamples scores from features × columns × resamples sums."""
        raise NotImplementedError

    def scores_of_orders(self, features: Ints, orders: Ints, slots: Ints) -> Floats:
        """Return the scores of features × resamples × slots orders: the sample in each slot."""
        picks = np.ascontiguousarray(orders[:, :, slots], dtype=np.uint32)
        rows = zip(features[:, None], picks, strict=True)
        return np.vstack([self.scores(feature, self.weights(own)) for feature, own in rows])

    def scores_of_copies(self, features: Ints, orders: Ints, weights: Any) -> Floats:
        """Return the scores of features whose values are first put in these orders, a row each."""
        raise NotImplementedError

    def cutoffs(self, alternative: str) -> Floats:
        """Return the smallest turned score that is as extreme as the data."""
        return oriented(self.observed, alternative) - self.tolerance

    def limits(self, alternative: str) -> Limits:
        """Return the limits of a two-sided or one-sided test."""
        reach = self.cutoffs(alternative) / self.scale
        never = np.full_like(reach, np.inf)
        lower = -never if alternative == "greater" else self.centre - reach
        upper = never if alternative == "less" else self.centre + reach
        return lower, upper

    def task_width(self, n_features: int) -> int:
        """Return the most resamples in a task: several blocks, if the features are few."""
        return self.max_width * min(max(self.task_features // (8 * n_features), 1), 16)

    def tiles(self, n_features: int, width: int) -> Iterator[slice]:
        """Cut features into runs whose scores for `width` resamples fit in cache."""
        return slices(n_features, max(8, TILE_VALUES // (width * self.tile_columns)))

    def count(self, task: Task, lower: Floats, upper: Floats) -> Ints:
        """Return how many of its resamples are extreme for each feature of the task."""
        counts = np.zeros(task.features.size, dtype=np.int64)
        for begin, picks in task.blocks(self.max_width):
            weights = self.weights(picks)
            rows = np.flatnonzero((task.start < begin + len(picks)) & (task.stop > begin))
            for tile in self.tiles(rows.size, len(picks)):
                scores = self.scores(task.features[rows[tile]], weights)
                ranges = task.features, task.start, task.stop
                count_scores(scores, begin, rows[tile], *ranges, lower, upper, counts)
        return counts

    def step_down_width(self, n_features: int) -> int:
        """Return how many resamples maxT should take at once."""
        return self.max_width

    def step_down(self, features: Ints, picks: Ints, alternative: str) -> Ints | None:
        """Return maxT's raw and running counts of rising features, if there is a fast way."""
        return None

    def job(self, task: Task, limits: Limits) -> Callable[[], tuple[Task, Ints]]:
        """Return a call, for `map`, that gives the task with its counts."""
        return lambda: (task, self.count(task, *limits))

    def map(
        self, jobs: Iterable[Callable[[], Any]], collect: Callable[[Any], None], n_jobs: int | None
    ) -> None:
        """Run jobs that use this scorer, and hand their answers to `collect`, one at a time."""
        lock = threading.Lock()

        def work(job: Callable[[], Any]) -> None:
            answer = job()
            with lock:
                collect(answer)

        run_tasks(work, jobs, n_jobs)


def width_for(bytes_per_resample: int) -> int:
    """Return how many resamples' weights to hold at once: about half a megabyte, if 256 fit."""
    width = int(np.clip(2**19 // bytes_per_resample // 128 * 128, 256, 4096))
    return max(min(width, _MOST_WEIGHT_BYTES // bytes_per_resample), 1)


@kernel
def count_scores(
    scores: Floats,
    begin: int,
    rows: Ints,
    features: Ints,
    start: Ints,
    stop: Ints,
    lower: Floats,
    upper: Floats,
    counts: Ints,
) -> None:
    """Add the extreme ones among rows × resamples scores, from number `begin`, to the counts."""
    for place, row in enumerate(rows):
        low, high = lower[features[row]], upper[features[row]]
        wanted = scores[place, max(start[row] - begin, 0) : max(stop[row] - begin, 0)]
        count = 0
        for column in range(wanted.size):
            count += (wanted[column] <= low) | (wanted[column] >= high)
        counts[row] += count
