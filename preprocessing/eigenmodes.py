"""The eigenvalues and eigenvectors of a 3 × 3 Hermitian matrix, in closed form."""

import math

import numpy as np
from numpy.typing import NDArray

from preprocessing.kernels.jit import kernel

Matrix = NDArray[np.complex128]

_RESOLVED_RATIO = 4.0  # noise alone all but never parts two eigenvalues so far
_ROUNDING = 1e-7  # of the largest eigenvalue; smaller ones are its errors in single precision


@kernel
def squared_modulus(value: complex) -> float:
    """|value|², without the square root that `abs` would take."""
    return value.real**2 + value.imag**2


@kernel
def eigenvalues(matrix: Matrix) -> tuple[float, float, float]:
    """Largest first, by the trigonometric solution of the cubic."""
    mean = (matrix[0, 0].real + matrix[1, 1].real + matrix[2, 2].real) / 3
    xx = matrix[0, 0].real - mean
    yy = matrix[1, 1].real - mean
    zz = matrix[2, 2].real - mean
    xy_squared = squared_modulus(matrix[0, 1])
    xz_squared = squared_modulus(matrix[0, 2])
    yz_squared = squared_modulus(matrix[1, 2])
    spread = math.sqrt((xx**2 + yy**2 + zz**2 + 2 * (xy_squared + xz_squared + yz_squared)) / 6)
    if spread == 0:
        return mean, mean, mean
    determinant = xx * yy * zz - xx * yz_squared - yy * xz_squared - zz * xy_squared
    determinant += 2 * (matrix[0, 1] * matrix[1, 2] * matrix[2, 0]).real
    angle = math.acos(min(max(determinant / (2 * spread**3), -1.0), 1.0)) / 3
    largest = mean + 2 * spread * math.cos(angle)
    smallest = mean + 2 * spread * math.cos(angle + 2 * math.pi / 3)
    return largest, 3 * mean - largest - smallest, smallest


@kernel
def _projector(
    matrix: Matrix, row: int, column: int, own: float, second: float, third: float
) -> complex:
    """One element of the projector on the eigenvector of `own`, by Sylvester's formula.

    P = (M − second) (M − third) / ((own − second) (own − third)), with M's three eigenvalues.
    """
    total = -(second + third) * matrix[row, column] + (second * third if row == column else 0.0)
    for k in range(3):
        total += matrix[row, k] * matrix[k, column]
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
    is_high_apart = high > _RESOLVED_RATIO * middle
    is_low_apart = middle > _RESOLVED_RATIO * max(low, _ROUNDING * high)
    # The shares of the axis in the three eigenspaces.
    on_high = _projector(matrix, axis, axis, high, middle, low).real if is_high_apart else 0.0
    on_low = _projector(matrix, axis, axis, low, middle, high).real if is_low_apart else 0.0
    on_rest = 1 - on_high - on_low
    largest_share = max(on_high, on_low, on_rest)
    for row in range(3):
        high_part = _projector(matrix, row, axis, high, middle, low) if is_high_apart else 0j
        low_part = _projector(matrix, row, axis, low, middle, high) if is_low_apart else 0j
        if on_rest < largest_share:
            part = high_part if on_high > on_low else low_part
        else:
            part = (row == axis) - high_part - low_part
        mode[row] = part / math.sqrt(largest_share)
