"""Four electrodes to the planes' spectra, by per-frequency eigendecoupling."""

import math

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Complexes, Floats
from preprocessing.eigenmodes import (
    Matrix,
    _squared,
    assign_mode,
    eigenvalues,
)
from preprocessing.errors import BadFrame
from preprocessing.kernels.jit import borrowed, f32, kernel

c64 = np.complex64

_DEAD_POWER_RATIO = 0.01
_BLOCK_SAMPLES = 32  # independent spectrum samples behind each cross-spectral matrix
_MIN_COHERENCE = 3 / _BLOCK_SAMPLES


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
