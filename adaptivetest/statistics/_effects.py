"""Effects in a linear model of the feature."""

import numpy as np

from .._utils._typing import Floats
from ..inputs._design import Design
from ..inputs._features import Features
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
    target = by_unit.target
    column = target.codes.astype(float) if target.kind == "binary" else target.numbers
    direction = Model(by_unit, column[:, None]).target[:, 0]
    weights = direction / (direction @ (column - column[0]))
    return weights if design.units is None else (weights / np.bincount(design.units))[design.units]


def slopes(features: Features, design: Design) -> Floats:
    """Return each feature's coefficient of the target."""
    from ._products import weighted_sums  # This brings in numba.

    return weighted_sums(features, slope_weights(design))
