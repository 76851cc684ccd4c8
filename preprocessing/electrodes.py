"""Four electrodes to the planes' spectra, by per-frequency eigendecoupling.

The signals are x (the first measured plane), y (the other) and z (the sum). Where one leaks into
another, the eigenvectors of their cross-spectral matrix are the modes that part them again.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Complexes, Floats
from preprocessing.eigenmodes import Matrix, assign_mode, eigenvalues, squared_modulus
from preprocessing.errors import BadFrame
from preprocessing.kernels.jit import borrowed, f32, kernel
from preprocessing.kernels.state import State

c64 = np.complex64

_SUM = 2  # the row of z
_DEAD_POWER_RATIO = 0.01  # of the second strongest electrode's; no beam offset explains so little
_BLOCK_SAMPLES = 32  # independent spectrum samples behind each cross-spectral matrix
_MIN_COHERENCE = 3 / _BLOCK_SAMPLES  # three times the mean of unrelated signals


@kernel
def _combine(rows: NDArray, sign: float) -> tuple[float, float, float, float]:
    """Replace the first three rows by x = a + d − b − c, y = a + b − c − d and z = a + b + c + d.

    A `sign` of −1 swaps x and y. Gives the energies of a, b, c and d.
    """
    row_a = rows[0]
    row_b = rows[1]
    row_c = rows[2]
    row_d = rows[3]
    aa = bb = cc = dd = f32(0)
    for i in range(len(row_a)):
        a = row_a[i]
        b = row_b[i]
        c = row_c[i]
        d = row_d[i]
        aa += a * a
        bb += b * b
        cc += c * c
        dd += d * d
        diagonal = a - c
        other_diagonal = f32(sign) * (d - b)
        row_a[i] = diagonal + other_diagonal
        row_b[i] = diagonal - other_diagonal
        row_c[i] = (a + c) + (d + b)
    return np.float64(aa), np.float64(bb), np.float64(cc), np.float64(dd)


@kernel
def _cross_spectra(bins: Complexes, first: int, stop: int, matrix: Matrix) -> None:
    """matrix[i, j] = Σ bins[i] × conj(bins[j]), over the segments and over bins first to stop."""
    xx = yy = zz = xy_re = xy_im = xz_re = xz_im = yz_re = yz_im = f32(0)
    for segment in range(bins.shape[1]):
        xs = bins[0, segment, first:]
        ys = bins[1, segment, first:]
        zs = bins[2, segment, first:]
        for k in range(stop - first):
            x = xs[k]
            y = ys[k]
            z = zs[k]
            xx += x.real * x.real + x.imag * x.imag
            yy += y.real * y.real + y.imag * y.imag
            zz += z.real * z.real + z.imag * z.imag
            xy_re += x.real * y.real + x.imag * y.imag
            xy_im += x.imag * y.real - x.real * y.imag
            xz_re += x.real * z.real + x.imag * z.imag
            xz_im += x.imag * z.real - x.real * z.imag
            yz_re += y.real * z.real + y.imag * z.imag
            yz_im += y.imag * z.real - y.real * z.imag
    matrix[0, 0] = xx
    matrix[0, 1] = complex(xy_re, xy_im)
    matrix[0, 2] = complex(xz_re, xz_im)
    matrix[1, 0] = complex(xy_re, -xy_im)
    matrix[1, 1] = yy
    matrix[1, 2] = complex(yz_re, yz_im)
    matrix[2, 0] = complex(xz_re, -xz_im)
    matrix[2, 1] = complex(yz_re, -yz_im)
    matrix[2, 2] = zz


@kernel
def _is_coherent(matrix: Matrix, plane: int) -> bool:
    """With the other plane, or with the sum."""
    limit = _MIN_COHERENCE * matrix[plane, plane].real
    other = 1 - plane
    with_other = squared_modulus(matrix[plane, other]) > limit * matrix[other, other].real
    with_sum = squared_modulus(matrix[plane, _SUM]) > limit * matrix[_SUM, _SUM].real
    return bool(with_other or with_sum)


@kernel
def _apply_modes(bins: Complexes, first: int, stop: int, modes: Matrix) -> None:
    """bins[i] = Σ conj(modes[i, j]) × bins[j] for the two planes i, in bins first to stop."""
    xx = c64(modes[0, 0]).conjugate()
    xy = c64(modes[0, 1]).conjugate()
    xz = c64(modes[0, 2]).conjugate()
    yx = c64(modes[1, 0]).conjugate()
    yy = c64(modes[1, 1]).conjugate()
    yz = c64(modes[1, 2]).conjugate()
    for segment in range(bins.shape[1]):
        xs = bins[0, segment][first:]
        ys = bins[1, segment][first:]
        zs = bins[2, segment][first:]
        for k in range(stop - first):
            x = xs[k]
            y = ys[k]
            z = zs[k]
            xs[k] = xx * x + xy * y + xz * z
            ys[k] = yx * x + yy * y + yz * z


@kernel
def _set_axis(mode: Matrix, axis: int) -> None:
    for row in range(3):
        mode[row] = row == axis


class Electrodes(State):
    """Combines the electrodes a (+x +y), b (-x +y), c (-x -y) and d (+x -y)."""

    _has_both_planes: bool
    _block_bins: int
    # Of the block that is being worked on.
    _matrix: Annotated[Matrix, 2]
    _modes: Annotated[Matrix, 2]
    """For each of the two planes, the weights of x, y and z."""

    def __init__(self, plane: str, samples_per_bin: float) -> None:
        self._sign = -1.0 if plane == "y" else 1.0
        self._has_both_planes = plane == "both"
        self._block_bins = math.ceil(_BLOCK_SAMPLES / max(samples_per_bin, 1))
        self._matrix = np.empty((3, 3), np.complex128)
        self._modes = np.empty((2, 3), np.complex128)

    def combine(self, electrodes: Floats | Complexes) -> Floats | Complexes:
        """The rows x, y and z, which overwrite the electrodes'. Raises BadFrame for a dead one."""
        parts = electrodes if electrodes.dtype.kind == "f" else electrodes.view(np.float32)
        energies = _combine(parts, self._sign)
        weakest, _, typical, _ = sorted(energies)
        if weakest < _DEAD_POWER_RATIO * typical:
            raise BadFrame(
                f"electrode {'abcd'[energies.index(weakest)]} is dead: its RMS is "
                f"{math.sqrt(weakest / typical):.1%} of the others'"
            )
        return electrodes[:3]

    @kernel
    def decouple(self, bins: Complexes) -> None:
        """Replace each measured plane by its nearest mode, in the blocks where it is mixed.

        `bins` is (x, y, z) × segments × bins, and is changed in place.
        """
        bins = borrowed(bins)
        matrix = self._matrix
        modes = self._modes
        blocks = max(bins.shape[2] // self._block_bins, 1)
        for block in range(blocks):
            first = block * self._block_bins
            stop = first + self._block_bins if block < blocks - 1 else bins.shape[2]
            _cross_spectra(bins, first, stop, matrix)
            is_x_mixed = _is_coherent(matrix, 0)
            is_y_mixed = self._has_both_planes and _is_coherent(matrix, 1)
            if not (is_x_mixed or is_y_mixed):
                continue
            values = eigenvalues(matrix)
            for plane, is_mixed in ((0, is_x_mixed), (1, is_y_mixed)):
                if is_mixed:
                    assign_mode(matrix, values, plane, modes[plane])
                else:
                    _set_axis(modes[plane], plane)
            _apply_modes(bins, first, stop, modes)
