"""Effects in a linear model of the feature."""

import numpy as np

from .._utils._threads import slices
from .._utils._typing import Floats
from ..inputs._design import Design
from ..inputs._features import Features
from ..inputs._masked_model import MaskedModel
from ..inputs._model import Model

MEAN_DIFFERENCE = "difference of means"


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
    by_unit, found = design.by_unit(), np.empty(features.n_features)
    column = _column(by_unit)
    for chunk in slices(features.n_features, 2**16 // features.n_samples):
        values = features.rows(chunk).by_unit(design.units).dense(slice(None))
        found[chunk] = MaskedModel(values == values, by_unit, column[:, None]).slopes(
            values, column
        )
    return found


def _column(design: Design) -> Floats:
    target = design.target
    return target.codes.astype(float) if target.kind == "binary" else target.numbers
