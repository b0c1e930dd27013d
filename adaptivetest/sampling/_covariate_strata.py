"""Strata of samples whose covariates predict a similar target: ``match_covariates=True``.

Freedman and Lane's scheme needs the residuals of the feature, or else those of the target, to have
one variance among the samples that are shuffled together. Within these strata, the target's do.
"""

import heapq
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from .._utils._checks import UntestableError
from .._utils._typing import Bools, Floats, Ints
from .._utils._warnings import collected
from ..inputs._codes import recode
from ..inputs._design import Design
from ..inputs._indicators import sort_keys
from ..models._covariates import without_redundant
from ..models._linear import LinearModel, target_columns

_SAMPLES_PER_CUT, _MOST_CUTS = 20, 49
"""Each cut costs a degree of freedom, and many strata slow the computed p-values down."""
_SMALLEST_STRATUM = 4
_DIGITS = 9
"""Predictions that agree to so many places are equal."""


def has_covariates_to_match(design: Design) -> bool:
    """Return whether there are any beside the terms in a tested interaction, which would fix it."""
    return not design.are_margins.all()


def with_covariate_strata(design: Design) -> Design:
    """Cut the strata into smaller ones. Covariates that those then explain are dropped."""
    if design.covariates is None or not has_covariates_to_match(design):
        return design
    by_unit = replace(design, covariates=design.covariates[:, ~design.are_margins]).by_unit()
    strata = _strata_of(by_unit)
    strata = strata if design.units is None else strata[design.units]
    matched = replace(design, strata=strata, stratum_names=None)
    if not matched.is_resamplable:
        raise UntestableError(
            "match_covariates=True leaves nothing to test: among samples with similar covariates, "
            "y is always the same. Its effect cannot be told from theirs."
        )
    with collected():
        return without_redundant(matched)


def _strata_of(design: Design) -> Ints:
    cells = recode(np.column_stack([design.strata, *sort_keys(design.covariates)]))
    n_cells = cells.max() + 1
    if n_cells <= min(design.n_strata + _MOST_CUTS, design.n_samples / _SMALLEST_STRATUM):
        return cells  # The covariates are categories, and the test is then exact.
    n_cuts = int(np.clip(design.n_samples // _SAMPLES_PER_CUT, 1, _MOST_CUTS))
    return _cut(_predictions(design), design.by_stratum(), n_cuts)


def _predictions(design: Design) -> Floats:
    """Return samples × columns: the target's fitted values, and last its fitted variance.

    They are on the scale of the target's residuals, so a column that the covariates hardly predict
    hardly counts.
    """
    target = design.target
    if target.kind == "survival":
        columns = np.column_stack([rankdata(target.values["time"]), target.values["event"]])
    else:
        columns = target_columns(design)
    model = LinearModel(design, columns)
    centred = design.centred(columns - columns[0])
    residuals = model.residuals(columns - columns[0])
    scales = np.sqrt(np.mean(residuals**2, axis=0))
    scales[scales == 0] = np.inf
    variances = np.mean((residuals / scales) ** 2, axis=1, keepdims=True)
    observed = np.hstack([centred / scales, variances])
    return model.span.fitted(design.centred(observed)).round(_DIGITS)


def _cut(points: Floats, strata: list[Ints], n_cuts: int) -> Ints:
    """Make the cuts that lower the strata's sums of squares most, as a regression tree does.

    Unlike quantiles, such cuts fall in the gaps between clusters, such as cell types.
    """

    def planned(samples: Ints) -> tuple[float, int, Ints, Bools]:
        gain, is_low = _best_cut(points[samples])
        return -gain, int(samples[0]), samples, is_low

    queue = sorted(map(planned, strata))
    for _ in range(n_cuts):
        if queue[0][0] == 0:
            break
        _, _, samples, is_low = heapq.heappop(queue)
        heapq.heappush(queue, planned(samples[is_low]))
        heapq.heappush(queue, planned(samples[~is_low]))
    firsts = np.empty(len(points), dtype=np.int64)
    for _, first, samples, _ in queue:
        firsts[samples] = first
    return recode(firsts)


def _best_cut(points: Floats) -> tuple[float, Bools]:
    """Return what the best cut along the widest axis gains, and which points lie under it."""
    values = points[:, np.argmax(points.var(axis=0))]
    rising, n_low = np.sort(values), np.arange(1, values.size)
    n_high = values.size - n_low
    is_allowed = (np.diff(rising) > 0) & (np.minimum(n_low, n_high) >= _SMALLEST_STRATUM)
    if not is_allowed.any():
        return 0.0, np.zeros(values.size, dtype=bool)
    gains = is_allowed * np.cumsum(rising - rising.mean())[:-1] ** 2 * values.size / n_low / n_high
    return float(gains.max()), values <= rising[np.argmax(gains)]
