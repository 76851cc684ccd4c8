"""The eigenvalues and eigenvectors of a 3 × 3 Hermitian matrix, in closed form."""

import math

import numpy as np
from numpy.typing import NDArray

from preprocessing.kernels.jit import kernel

Matrix = NDArray[np.complex128]
_RESOLVED_RATIO = 4.0  # noise alone all but never parts two eigenvalues so far


@kernel
def _squared(value: complex) -> float:
    return value.real**2 + value.imag**2


@kernel
def eigenvalues(matrix: Matrix) -> tuple[float, float, float]:
    """Of a 3 × 3 Hermitian matrix, largest first, by the trigonometric solution of the cubic."""
    mean = (matrix[0, 0].real + matrix[1, 1].real + matrix[2, 2].real) / 3
    xx, yy, zz = matrix[0, 0].real - mean, matrix[1, 1].real - mean, matrix[2, 2].real - mean
    xy, xz, yz = _squared(matrix[0, 1]), _squared(matrix[0, 2]), _squared(matrix[1, 2])
    spread = math.sqrt((xx**2 + yy**2 + zz**2 + 2 * (xy + xz + yz)) / 6)
    if spread == 0:
        return mean, mean, mean
    determinant = xx * yy * zz - xx * yz - yy * xz - zz * xy
    determinant += 2 * (matrix[0, 1] * matrix[1, 2] * matrix[2, 0]).real
    angle = math.acos(min(max(determinant / (2 * spread**3), -1.0), 1.0)) / 3
    largest = mean + 2 * spread * math.cos(angle)
    smallest = mean + 2 * spread * math.cos(angle + 2 * math.pi / 3)
    return largest, 3 * mean - largest - smallest, smallest


@kernel
def _projection(
    matrix: Matrix, row: int, axis: int, own: float, second: float, third: float
) -> complex:
    """An element of an axis projected on the eigenvector of `own`: Sylvester's formula."""
    total = -(second + third) * matrix[row, axis] + (second * third if row == axis else 0.0)
    for k in range(3):
        total += matrix[row, k] * matrix[k, axis]
    return total / ((own - second) * (own - third))


@kernel
def assign_mode(
    matrix: Matrix, values: tuple[float, float, float], axis: int, mode: Matrix
) -> None:
    """Set `mode` to the unit eigenvector that projects most on an axis, given the eigenvalues.

    Eigenvalues that noise could have parted count as one, and the axis is projected on their
    joint eigenspace. Choosing among them would bias the noise and scatter a weak sideband.
    """
    high, middle, low = values
    high_apart = high > _RESOLVED_RATIO * middle
    # Far below the largest, eigenvalues are its rounding errors.
    low_apart = middle > _RESOLVED_RATIO * max(low, 1e-7 * high)
    on_high = _projection(matrix, axis, axis, high, middle, low).real if high_apart else 0.0
    on_low = _projection(matrix, axis, axis, low, middle, high).real if low_apart else 0.0
    on_rest = 1 - on_high - on_low
    best = max(on_high, on_low, on_rest)
    for row in range(3):
        high_part = _projection(matrix, row, axis, high, middle, low) if high_apart else 0j
        low_part = _projection(matrix, row, axis, low, middle, high) if low_apart else 0j
        part = (row == axis) - high_part - low_part
        if on_rest < best:
            part = high_part if on_high > on_low else low_part
        mode[row] = part / math.sqrt(best)
