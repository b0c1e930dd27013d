"""A design as a linear model."""

import numpy as np

from .._utils._typing import Floats
from ._design import Design

NOTHING_TO_TEST = (
    "The design leaves nothing to test: the strata and covariates explain y, or there are too "
    "few samples for them. Drop some, or add samples."
)


def _orthonormal(columns: Floats, sizes: Floats) -> Floats:
    """Return a basis of what is left of the columns, whose norms were `sizes` to begin with."""
    scaled = columns / np.where(sizes > 0, sizes, 1)
    basis, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    basis = basis[:, singular > 1e-7]
    if basis.shape[1] == 1 and basis[:, 0] @ scaled[:, 0] < 0:
        return -basis
    return basis


class Model:
    """Orthonormal bases of the covariates, and of what the target adds to them."""

    def __init__(self, design: Design, columns: Floats) -> None:
        self.columns = columns
        covariates = design.covariates
        self.covariates = (
            self._basis(design, covariates) if covariates is not None else columns[:, :0]
        )
        self.target = self._basis(design, columns, self.covariates)
        self.df_target = self.target.shape[1]
        self.df_total = design.n_samples - design.n_strata - self.covariates.shape[1]
        self.df_residual = self.df_total - self.df_target
        relative_size = np.abs(columns).max() / (np.ptp(columns) or 1)
        self.label_noise = float(np.finfo(float).eps * relative_size)

    @property
    def is_testable(self) -> bool:
        """Whether the target adds something, and leaves something."""
        return self.df_target > 0 and self.df_residual > 0

    @staticmethod
    def _basis(design: Design, columns: Floats, known: Floats | None = None) -> Floats:
        columns = columns - columns[0]
        columns = columns - columns.mean(axis=0)
        rest = design.centred(columns)
        if known is not None:
            rest = rest - known @ (known.T @ rest)
        return _orthonormal(rest, np.linalg.norm(columns, axis=0))
