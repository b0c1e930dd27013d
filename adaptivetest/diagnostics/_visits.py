"""Notice discoveries of repeated measures that may be due to the units' visits.

Units are exchangeable only if their visits are. `match_units` evens out the precision that the
visits give. It cannot even out their times, or the visits that one feature lacks.
"""

from dataclasses import replace

import numpy as np

from .._utils._threads import slices
from .._utils._typing import Bools, Floats
from .._utils._warnings import warn
from ..inputs._design import Design
from ..inputs._features import Features
from ..inputs._matrix import Table
from ..models._linear import LinearModel, target_columns
from ..models._trend import trend_of
from ..models._unit_coefficients import UnitRegression, precisions, without_samples
from ._unreliable import LARGE_INFLATION, warn_of_unreliable

_LEVEL_OF_TIMES, _LEVEL_OF_MISSING = 0.001, 0.01
"""The levels of the tests that the times, and that a feature's missing values, follow y."""
_VALUES_AT_ONCE = 2**20


def check_missing_values(table: Table, design: Design, rejected: Bools) -> Bools:
    """Return, and warn of, the discoveries whose missing values make their p-values too small."""
    assert design.visits is not None
    unreliable, discoveries = np.zeros_like(rejected), np.flatnonzero(rejected)
    if design.visits.is_against_zero:
        return unreliable
    for chunk in slices(discoveries.size, _VALUES_AT_ONCE // table.n_samples):
        features = discoveries[chunk]
        are_present = ~np.isnan(table.few_features(features).dense(slice(None)))
        unreliable[features] = [_is_unevenly_missing(design, each) for each in are_present]
    reason = "Their missing values follow y, which makes the coefficients of some units noisier."
    way_out = (
        "If those are missed visits, drop the samples from the table, so that match_units can "
        "allow for them."
    )
    warn_of_unreliable(table, unreliable, rejected, reason, way_out)
    return unreliable


def warn_of_times(design: Design) -> None:
    """Warn if a parabola that all units share would give coefficients that follow the target.

    The parabola is the squared length of each sample's row in the regression within units. If the
    times are levels, or a covariate is such a curve, every unit gets the same coefficient from it.
    """
    visits = design.visits
    if visits is None or visits.is_against_zero or visits.n_coefficients > 1:
        return
    parabola = np.sum(np.hstack([visits.tested, visits.others]) ** 2, axis=1)
    coefficients = UnitRegression(design).coefficients(Features(parabola[None]))[0]
    if trend_of(coefficients, design.by_unit())[1] < _LEVEL_OF_TIMES:
        warn(
            "The times of the visits follow y. If a feature's course is curved, each unit's "
            f"{design.names.coefficient} depends on those times, and differs without any effect. "
            "Keep only the samples from the times that all groups share."
        )


def _is_unevenly_missing(design: Design, is_present: Bools) -> bool:
    """Return whether a feature's missing values follow the target, and raise the variance much."""
    assert design.visits is not None
    assert design.units is not None
    if is_present.all():
        return False
    sizes = precisions(without_samples(design.visits, ~is_present), design.units)
    usable = np.flatnonzero(sizes)
    between = replace(design.by_unit(), covariates=None).take(usable)
    if trend_of(np.log(sizes[usable]), between)[1] >= _LEVEL_OF_MISSING:
        return False
    return _inflation(1 / sizes[usable], between) > LARGE_INFLATION


def _inflation(variances: Floats, design: Design) -> float:
    """Return the effect's variance over that of the shuffles, if the units have these variances."""
    weights = LinearModel(design, target_columns(design)).target_leverages
    return float(np.average(variances, weights=weights) / variances.mean())
