"""Four electrodes to the planes' spectra, by per-frequency eigendecoupling."""

import math

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Complexes, Floats
from preprocessing.errors import BadFrame
from preprocessing.kernels.jit import borrowed, f32, kernel

Matrix = NDArray[np.complex128]
c64 = np.complex64

_DEAD_POWER_RATIO = 0.01
_BLOCK_SAMPLES = 32  # independent spectrum samples behind each cross-spectral matrix
_MIN_COHERENCE = 3 / _BLOCK_SAMPLES
_RESOLVED_RATIO = 4.0  # noise alone all but never parts two eigenvalues so far


@kernel
def _combine(rows: NDArray, sign: float) -> tuple[float, float, float, float]:
    """Replace the first three rows by X = a + d - b - c, Y = a + b - c - d and Z = a + b + c + d.

    A `sign` of −1 swaps X and Y. Gives the electrodes' energies.
    """
    first, second, third, fourth = rows[0], rows[1], rows[2], rows[3]
    aa = bb = cc = dd = f32(0)
    for i in range(len(first)):
        a, b, c, d = first[i], second[i], third[i], fourth[i]
        aa, bb, cc, dd = aa + a * a, bb + b * b, cc + c * c, dd + d * d
        across = f32(sign) * (d - b)
        first[i], second[i], third[i] = (a - c) + across, (a - c) - across, (a + c) + (d + b)
    return np.float64(aa), np.float64(bb), np.float64(cc), np.float64(dd)


@kernel
def _cross_spectra(bins: Complexes, first: int, stop: int, matrix: Matrix) -> None:
    """The 3 × 3 Hermitian matrix, summed over segments and over bins first to stop."""
    xx = yy = zz = xy_re = xy_im = xz_re = xz_im = yz_re = yz_im = f32(0)
    for segment in range(bins.shape[1]):
        xs, ys, zs = bins[0, segment, first:], bins[1, segment, first:], bins[2, segment, first:]
        for k in range(stop - first):
            x, y, z = xs[k], ys[k], zs[k]
            xx += x.real * x.real + x.imag * x.imag
            yy += y.real * y.real + y.imag * y.imag
            zz += z.real * z.real + z.imag * z.imag
            xy_re += x.real * y.real + x.imag * y.imag
            xy_im += x.imag * y.real - x.real * y.imag
            xz_re += x.real * z.real + x.imag * z.imag
            xz_im += x.imag * z.real - x.real * z.imag
            yz_re += y.real * z.real + y.imag * z.imag
            yz_im += y.imag * z.real - y.real * z.imag
    matrix[0, 0], matrix[1, 1], matrix[2, 2] = xx, yy, zz
    matrix[0, 1], matrix[1, 0] = complex(xy_re, xy_im), complex(xy_re, -xy_im)
    matrix[0, 2], matrix[2, 0] = complex(xz_re, xz_im), complex(xz_re, -xz_im)
    matrix[1, 2], matrix[2, 1] = complex(yz_re, yz_im), complex(yz_re, -yz_im)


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


@kernel
def _is_coherent(matrix: Matrix, axis: int) -> bool:
    """With the other plane, or with the sum."""
    limit, other = _MIN_COHERENCE * matrix[axis, axis].real, 1 - axis
    return bool(
        _squared(matrix[axis, other]) > limit * matrix[other, other].real
        or _squared(matrix[axis, 2]) > limit * matrix[2, 2].real
    )


@kernel
def _apply_modes(bins: Complexes, first: int, stop: int, modes: Matrix) -> None:
    """To the first two rows."""
    xx, xy, xz = c64(modes[0, 0]), c64(modes[0, 1]), c64(modes[0, 2])
    yx, yy, yz = c64(modes[1, 0]), c64(modes[1, 1]), c64(modes[1, 2])
    for segment in range(bins.shape[1]):
        xs, ys, zs = bins[0, segment][first:], bins[1, segment][first:], bins[2, segment][first:]
        for k in range(stop - first):
            x, y, z = xs[k], ys[k], zs[k]
            xs[k] = xx.conjugate() * x + xy.conjugate() * y + xz.conjugate() * z
            ys[k] = yx.conjugate() * x + yy.conjugate() * y + yz.conjugate() * z


@kernel
def _decouple(bins: Complexes, block_bins: int, planes: int, room: Matrix) -> None:
    """Replace each plane's row by its like mode, wherever it is coherent with another row."""
    bins, matrix, modes = borrowed(bins), borrowed(room)[:3], borrowed(room)[3:]
    blocks = max(bins.shape[2] // block_bins, 1)
    for block in range(blocks):
        first = block * block_bins
        stop = first + block_bins if block < blocks - 1 else bins.shape[2]
        _cross_spectra(bins, first, stop, matrix)
        is_mixed = _is_coherent(matrix, 0), planes > 1 and _is_coherent(matrix, 1)
        if not (is_mixed[0] or is_mixed[1]):
            continue
        values = eigenvalues(matrix)
        for axis in range(2):
            for row in range(3):
                modes[axis, row] = row == axis
            if is_mixed[axis]:
                assign_mode(matrix, values, axis, modes[axis])
        _apply_modes(bins, first, stop, modes)


class Electrodes:
    """Combines the electrodes a (+x +y), b (-x +y), c (-x -y) and d (+x -y)."""

    def __init__(self, plane: str, samples_per_bin: float) -> None:
        self._sign, self._planes = -1.0 if plane == "y" else 1.0, 2 if plane == "both" else 1
        self._block_bins = math.ceil(_BLOCK_SAMPLES / max(samples_per_bin, 1))
        self._room = np.empty((3 + 2, 3), np.complex128)  # for a block's matrix and its two modes

    def combine(self, electrodes: Floats | Complexes) -> Floats | Complexes:
        """Rows of the first plane, the other and the sum, which overwrite the electrodes'."""
        parts = electrodes if electrodes.dtype.kind == "f" else electrodes.view(np.float32)
        energies = _combine(parts, self._sign)
        weakest, _, typical, _ = sorted(energies)
        if weakest < _DEAD_POWER_RATIO * typical:
            raise BadFrame(
                f"electrode {'abcd'[energies.index(weakest)]} is dead: its RMS is "
                f"{math.sqrt(weakest / typical):.1%} of the others'"
            )
        return electrodes[:3]

    def decouple(self, bins: Complexes) -> None:
        """In place, in the rows of the measured planes. `bins` is 3 × segments × bins."""
        _decouple(bins, self._block_bins, self._planes, self._room)
