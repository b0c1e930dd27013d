"""Effects in a linear model of the feature."""

from collections.abc import Iterator

import numpy as np

from .._utils._threads import slices
from .._utils._typing import Floats
from ..inputs._design import Design
from ..inputs._features import Features
from ..inputs._masked_model import MaskedModel
from ..inputs._model import Model

MEAN_DIFFERENCE = "difference of means"
_VALUES_AT_ONCE = 2**16


def slope_name(design: Design) -> str:
    """Say what `slopes` are for this target; nothing if it is not one column of numbers."""
    if design.target.kind == "binary":
        return MEAN_DIFFERENCE
    return "slope, per unit of y" if design.target.is_numeric else ""


def slope_weights(design: Design) -> Floats:
    """Return each sample's weight in the least-squares coefficient of the target.

    The model has the strata and covariates too, and each unit counts once.
    """
    by_unit = design.by_unit()
    column = _column(by_unit)
    direction = Model(by_unit, column[:, None]).target[:, 0]
    weights = direction / (direction @ (column - column[0]))
    return weights if design.units is None else (weights / np.bincount(design.units))[design.units]


def slopes(features: Features, design: Design) -> Floats:
    """Return each feature's coefficient of the target."""
    from ._products import weighted_sums  # This brings in numba.

    if not features.has_gaps:
        return weighted_sums(features, slope_weights(design))
    found, column = np.empty(features.n_features), _column(design.by_unit())
    for chunk, values, model in _masked_models(features, design):
        found[chunk] = model.slopes(values, column)
    return found


def weighted_means(features: Features, design: Design) -> Floats:
    """Return 2 × features means of two groups, whose differences are the slopes, with gaps."""
    means, groups = np.empty((2, features.n_features)), design.by_unit().target.indicators
    for chunk, values, model in _masked_models(features, design):
        weights = model.target[0]
        means[:, chunk] = ((weights * np.nan_to_num(values)) @ groups / (weights @ groups)).T
    return means


def _masked_models(
    features: Features, design: Design
) -> Iterator[tuple[slice, Floats, MaskedModel]]:
    by_unit = design.by_unit()
    for chunk in slices(features.n_features, _VALUES_AT_ONCE // features.n_samples):
        values = features.rows(chunk).by_unit(design.units).dense(slice(None))
        yield chunk, values, MaskedModel(~np.isnan(values), by_unit, _column(by_unit)[:, None])


def _column(design: Design) -> Floats:
    target = design.target
    return target.codes.astype(float) if target.kind == "binary" else target.numbers
