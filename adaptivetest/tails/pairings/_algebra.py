"""Small dense algebra within kernels, where a call to LAPACK would cost more than the work."""

import math

from ..._utils._jit import subkernel, subkernel_in_any_order
from ..._utils._typing import Floats

_LEAST_PIVOT = 1e-10
_LOWEST_EXPONENT = -60.0
_N_HALVINGS = 8
_TAYLOR = tuple(1 / math.factorial(power) for power in range(8, -1, -1))


@subkernel_in_any_order
def dot(first: Floats, second: Floats) -> float:
    """Return the dot product."""
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@subkernel
def add_multiple(total: Floats, factor: float, vector: Floats) -> None:
    """Add ``factor * vector`` to `total`."""
    for i in range(total.size):
        total[i] += factor * vector[i]


@subkernel
def exp_below_zero(x: float) -> float:
    """Return ``exp(x)`` to nine digits, and never 0. Unlike the library's, it runs in vectors."""
    small = max(x, _LOWEST_EXPONENT) / 2**_N_HALVINGS
    value = 0.0
    for coefficient in _TAYLOR:
        value = value * small + coefficient
    for _ in range(_N_HALVINGS):
        value *= value
    return value


@subkernel
def factorise(matrix: Floats) -> None:
    """Replace the lower triangle of the leading square by Cholesky's factor."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            else:
                matrix[row, row] = math.sqrt(max(rest, _LEAST_PIVOT))


@subkernel
def solve(factor: Floats, vector: Floats) -> float:
    """Multiply the vector by the inverse of the factorised matrix, and return their product."""
    product = 0.0
    for row in range(vector.size):
        rest = vector[row]
        for column in range(row):
            rest -= factor[row, column] * vector[column]
        vector[row] = rest / factor[row, row]
        product += vector[row] ** 2
    for row in range(vector.size - 1, -1, -1):
        vector[row] /= factor[row, row]
        for column in range(row):
            vector[column] -= factor[row, column] * vector[row]
    return product
