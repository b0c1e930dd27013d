"""Where to climb from, so as to miss no peak.

There can be many: one for each side, for each group that can be the odd one out, and for each row
of high leverage that an outlier can land on.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import logsumexp

from ..._utils._typing import Bools, Floats, Ints
from ...inputs._codes import membership, recode
from ...models._linear import group_columns
from ._batch import Batch, Sides
from ._classes import rows_for
from ._climbing import TOLERANCE, Climber, Peaks
from ._levers import lever_directions, levers_of
from ._region import dots

_NEGLIGIBLE, _RIVAL = 7.0, 4.0
"""How far under the best a peak's logarithm must be: to be dropped, and not to swap groups."""
_LEVER_ANCHOR = 0.6
"""A row of high leverage gives starts with an anchor this far towards it, and away from it."""
_MUCH = 0.5
"""Where the target explains over this share, those starts are made for each group as well."""
_LEAST_LEVER = 0.15
"""Levers are not tried where an outlier on one would change the tail's logarithm by less."""
_N_PROBES, _FLAT = 12, 2.5
"""So many arbitrary poles show whether the best peak's logarithm stands out by more than this."""
_MOST_PEAKS = 80
_MOST_GROUPS_TO_SWAP = 40
"""With more, the trades of one peak would take longer than sampling does."""
_FEW_GROUPS, _LIKE_SIZE = 10, 0.1
_MOST_CELLS, _GROUPS_OF_A_CURVE = 16, 8
_NEARLY_ALL = 0.8
"""Where groups and covariates explain over this share, peaks are many, and swaps miss them."""
_DIGITS = 6
"""Peaks whose logarithms agree to so many places are mirror images."""


def find_peaks(batch: Batch, sides: Sides) -> tuple[Peaks, Peaks]:
    """Return the peaks that matter, and for each feature a plane that stands for any pole.

    There is always a peak on each side that counts. A *crowded* feature has too many to list. It
    gets none, since a list of some would hide the lack of the others.
    """
    climber, region, n_features = Climber(batch, sides), batch.region, batch.n_features
    if region.n_target == 1:
        peaks = climber.climbed(climber.starts(*region.signed_poles()))
        is_crowded = np.zeros(n_features, dtype=bool)
    else:
        peaks, is_crowded = _by_group(climber)
    if region.n_nuisance:
        peaks = climber.climbed(_from_levers(climber, peaks), known=peaks)

    best = peaks.best(n_features)
    is_kept = peaks.logs >= best[peaks.features] - _NEGLIGIBLE
    if region.n_target == 1:
        by_side = peaks._replace(features=2 * peaks.features + (peaks.poles[:, 0] > 0))
        is_kept |= peaks.logs == by_side.best(2 * n_features)[by_side.features]

    highest = peaks.take(peaks.logs >= best[peaks.features] - TOLERANCE).firsts()
    even = climber.starts(highest.features, highest.poles)._replace(logs=best)
    even.states[:, -1] = highest.states[:, -1]
    return peaks.take(is_kept & ~is_crowded[peaks.features]), even


def _by_group(climber: Climber) -> tuple[Peaks, Bools]:
    """Climb from the data, from each group against the rest, and from some arbitrary poles."""
    batch, region = climber.batch, climber.batch.region
    arbitrary = np.random.default_rng(0).normal(size=(1, _N_PROBES, region.n_target))
    probes = _for_each_feature(climber, arbitrary)
    climber.step(probes, np.arange(probes.features.size))
    typical = logsumexp(probes.logs.reshape(-1, _N_PROBES), axis=1) - np.log(_N_PROBES)

    observed = dots(batch.weights[:, : region.n_target], batch.points[:, :1])[:, None]
    groups = rows_for(_group_sums(batch), np.arange(batch.n_features))
    starts = _for_each_feature(climber, np.hstack([observed, -observed, groups, -groups]))
    peaks = climber.climbed(starts.joined(probes))
    is_narrow = peaks.best(batch.n_features) > typical + _FLAT
    is_hopeless = is_narrow & (region.shares > _NEARLY_ALL) & (region.n_nuisance > 0)
    peaks, is_crowded = _with_swaps(climber, peaks, is_narrow & ~is_hopeless)
    return peaks, is_crowded | is_hopeless


def _for_each_feature(climber: Climber, poles: Floats) -> Peaks:
    """Return starts at features × poles × target, which may be the same for all features."""
    features = np.arange(climber.batch.n_features)
    poles = rows_for(poles, features)
    return climber.starts(np.repeat(features, poles.shape[1]), poles.reshape(-1, poles.shape[2]))


def _groups(batch: Batch) -> Ints:
    """Return each sample's group. A curve has none, so its rows gather around far ones."""
    target = batch.design.target
    if not target.is_coded or target.levels.size <= _MOST_CELLS:
        return target.codes
    rows = np.linalg.qr(batch.design.centred(group_columns(batch.design)))[0]
    distances, to_centres = np.linalg.norm(rows, axis=1), []
    for _ in range(_GROUPS_OF_A_CURVE):
        to_centres.append(np.linalg.norm(rows - rows[np.argmax(distances)], axis=1))
        distances = np.min(to_centres, axis=0)
    return recode(np.argmin(to_centres, axis=0))


def _group_sums(batch: Batch) -> Floats:
    """Return tables × groups × target: the sum of each group's rows."""
    weights = batch.weights[:, : batch.region.n_target]
    sums = weights.reshape(-1, weights.shape[2]) @ membership(_groups(batch))
    return np.moveaxis(sums.reshape(*weights.shape[:2], -1), 1, 2)


def _with_swaps(climber: Climber, peaks: Peaks, is_narrow: Bools) -> tuple[Peaks, Bools]:
    """Let groups trade places in each high peak, until none is new or they are a crowd.

    Groups of like size give a family of peaks, which random poles miss if they are narrow.
    """
    batch, sums = climber.batch, _group_sums(climber.batch)
    groups = _groups(batch)
    if groups.max() >= _MOST_GROUPS_TO_SWAP:
        return peaks, is_narrow
    sizes = np.maximum(batch.is_present @ membership(groups), 1)
    swaps, done = _swaps(np.bincount(groups)), peaks.take(np.arange(0))
    is_crowded = np.zeros(batch.n_features, dtype=bool)
    while True:
        is_high = peaks.logs >= peaks.best(batch.n_features)[peaks.features] - _RIVAL
        n_high = np.bincount(peaks.features[is_high], minlength=batch.n_features)
        is_crowded |= is_narrow & (n_high > _MOST_PEAKS)
        is_due = is_high & (is_narrow & ~is_crowded)[peaks.features]
        # One peak of each feature at a time, so that a crowd is noticed before it is climbed.
        due = peaks.take(is_due & climber.are_new(peaks, done)).firsts()
        if not due.features.size:
            return peaks, is_crowded
        own = rows_for(sums, due.features)
        means = dots(own, due.poles[:, None]) / rows_for(sizes, due.features)
        poles = (means[:, swaps] @ own).reshape(-1, own.shape[2])
        starts = climber.starts(np.repeat(due.features, len(swaps)), poles)
        done, peaks = done.joined(due), climber.climbed(starts, known=peaks)


def _swaps(sizes: Ints) -> Ints:
    """Return, for each trade, the group whose mean each group gets.

    Any two groups trade. Among a few groups, so does a pair with one or two as large together.
    """
    groups = range(sizes.size)
    trades: list[tuple[Sequence[int], ...]] = [((a,), (b,)) for a, b in combinations(groups, 2)]
    parties = [*combinations(groups, 1), *combinations(groups, 2)]
    for first, second in combinations(parties if sizes.size <= _FEW_GROUPS else [], 2):
        ours, theirs = np.sort(sizes[list(first)]), np.sort(sizes[list(second)])
        is_as_large = abs(ours.sum() - theirs.sum()) <= _LIKE_SIZE * ours.sum()
        is_new = len(second) == 2 and not np.array_equal(ours, theirs)
        if is_as_large and is_new and set(first).isdisjoint(second):
            trades.append((first, second))
    orders = np.tile(np.arange(sizes.size), (len(trades), 1))
    for order, (ones, others) in zip(orders, trades, strict=True):
        order[list(ones)], order[list(others)] = others[0], ones[0]
    return orders


def _from_levers(climber: Climber, peaks: Peaks) -> Peaks:
    """Return starts with far anchors, at the poles of each feature's two best peaks.

    There is a lever for each batch, if the covariates are batches.
    """
    batch, region = climber.batch, climber.batch.region
    order = np.lexsort((-peaks.logs.round(_DIGITS), peaks.features))
    ranks = np.arange(order.size) - np.searchsorted(peaks.features, peaks.features)
    is_strong = batch.normal_thetas * levers_of(batch).effects > _LEAST_LEVER
    peaks = peaks.take(order[(ranks < 2) & is_strong[peaks.features]])
    if region.n_target > 1:
        sums = _group_sums(batch)
        groups = _for_each_feature(climber, np.hstack([sums, -sums]))
        groups = groups.take((region.shares > _MUCH)[groups.features])
        peaks = peaks.joined(groups)
    if region.is_welch:
        largest_q = np.abs(batch.weights).max(axis=2) * np.abs(batch.points[:, 1:]).sum(axis=2)
        ends = largest_q[:, None]
    else:
        ends = lever_directions(batch, region.n_nuisance + 1)
    anchors = _LEVER_ANCHOR * rows_for(np.hstack([ends, -ends]), peaks.features)
    peaks = peaks.take(np.repeat(np.arange(len(anchors)), anchors.shape[1]))
    return climber.starts(peaks.features, peaks.poles, anchors.reshape(-1, region.n_nuisance))
