"""The FFT of real samples, for one band's bins alone. It gives what scipy's gives, in a fraction of
the time, because scipy uses SIMD only across transforms.

Neighbouring samples pair up into complex numbers, and eight of those make a row. Each of the eight
columns is transformed in its own lane, in place, by decimation in frequency (Gentleman and Sande,
1966). An eight-point transform joins them, and the real signal's bins are then told apart.
"""

import math

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Complexes, Floats, Integers
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import (
    LANES,
    ComplexLanes,
    aligned_zeros,
    backward,
    conjugate,
    from_pairs,
    imaginary_part,
    join,
    load,
    load_complex,
    real_part,
    store,
    times_minus_i,
    to_pairs,
    transposed,
)
from preprocessing.kernels.state import State

_ROW = 2 * LANES  # samples
_RADICES = (4, 2, 3, 5, 7)  # with a larger prime factor, scipy is the quicker
_STAGGER = 48  # floats; else the real and the imaginary parts compete for the same cache lines
_EIGHTH_TURN = np.complex64((1 - 1j) / math.sqrt(2))


def radices_of(length: int) -> list[int]:
    """Those of the passes; none for a length that this FFT does not take."""
    rows = length // _ROW
    if length % _ROW or rows < LANES:
        return []
    radices = []
    for radix in _RADICES:
        while rows % radix == 0:
            rows //= radix
            radices.append(radix)
    return radices if rows == 1 else []


@kernel
def _load_split(parts: Floats, at: int) -> ComplexLanes:
    """From an array of all real parts, and then all imaginary parts."""
    return join(load(parts, at), load(parts, len(parts) // 2 + at))


@kernel
def _store_split(parts: Floats, at: int, values: ComplexLanes) -> None:
    store(parts, at, real_part(values))
    store(parts, len(parts) // 2 + at, imaginary_part(values))


def _split(values: NDArray) -> Floats:
    parts = aligned_zeros(2 * len(values))
    parts[:] = np.r_[values.real, values.imag]
    return parts


@kernel
def _four_point(a: ComplexLanes, b: ComplexLanes, c: ComplexLanes, d: ComplexLanes) -> tuple:
    even_sum = a + c
    even_difference = a - c
    odd_sum = b + d
    odd_difference = times_minus_i(b - d)
    return (
        even_sum + odd_sum,
        even_difference + odd_difference,
        even_sum - odd_sum,
        even_difference - odd_difference,
    )


@kernel
def _pass_of_four(rows: Floats, roots: Complexes, blocks: int, apart: int) -> None:
    """Like the next two: `apart` is the distance of a butterfly's rows, in samples."""
    for block in range(blocks):
        for i in range(apart // _ROW):
            at = 4 * apart * block + _ROW * i
            root = i * blocks
            a = load_complex(rows, at)
            b = load_complex(rows, at + apart)
            c = load_complex(rows, at + 2 * apart)
            d = load_complex(rows, at + 3 * apart)
            a, b, c, d = _four_point(a, b, c, d)
            store(rows, at, a)
            store(rows, at + apart, b * roots[root])
            store(rows, at + 2 * apart, c * roots[2 * root])
            store(rows, at + 3 * apart, d * roots[3 * root])


@kernel
def _pass_of_two(rows: Floats, roots: Complexes, blocks: int, apart: int) -> None:
    for block in range(blocks):
        for i in range(apart // _ROW):
            at = 2 * apart * block + _ROW * i
            a = load_complex(rows, at)
            b = load_complex(rows, at + apart)
            store(rows, at, a + b)
            store(rows, at + apart, (a - b) * roots[i * blocks])


@kernel
def _pass_of_any(
    rows: Floats, roots: Complexes, blocks: int, apart: int, radix: int, spare: Floats
) -> None:
    turn = len(roots) // radix
    for block in range(blocks):
        for i in range(apart // _ROW):
            at = radix * apart * block + _ROW * i
            for source in range(radix):
                store(spare, _ROW * source, load_complex(rows, at + source * apart))
            for target in range(radix):
                total = load_complex(spare, _ROW * (radix - 1))
                root = roots[target * turn]
                for source in range(radix - 2, -1, -1):  # Horner's rule
                    total = total * root + load_complex(spare, _ROW * source)
                store(rows, at + target * apart, total * roots[target * i * blocks])


class BandFft(State):
    """For a length that has radices, and rising bins within one Nyquist zone."""

    _radices: Integers
    _places: Integers
    """Where the passes leave each frequency's row."""
    _roots: Complexes
    _joining: Floats
    _parting: Floats
    _signs: Floats
    _joined: Floats
    _first: int
    _needed: int
    """A bit for each eighth of the pairs' transform that the band has a part in."""

    def __init__(self, length: int, bins: Integers) -> None:
        rows = length // _ROW
        radices = radices_of(length)
        self._radices = np.array(radices, np.int64)
        self._places = _ROW * np.arange(rows, dtype=np.int64).reshape(radices).T.flatten()
        self._roots = np.exp(-2j * np.pi * np.arange(rows) / rows).astype(np.complex64)
        self._joining = _split(np.exp(-4j * np.pi * np.arange(rows) / length))
        halves = 0.5 - bins % 2  # their signs move time 0 to the middle
        self._parting = _split(-1j * halves * np.exp(-2j * np.pi * (bins % length) / length))
        self._signs = halves[: LANES + 1].astype(np.float32)
        self._joined = aligned_zeros(length + 2 * _STAGGER)
        self._first = bins[0] % (length // 2)
        eighths = np.unique(np.r_[bins, -bins] % (length // 2) // rows)
        self._needed = np.sum(1 << eighths)

    @kernel
    def transform(self, samples: Floats, bins: Complexes) -> None:
        """Fill `bins`, with phases taken at the middle of `samples`, which are overwritten."""
        for row in range(len(samples) // _ROW):
            store(samples, _ROW * row, from_pairs(load_complex(samples, _ROW * row)))
        blocks = 1
        apart = len(samples)
        for radix in self._radices:
            apart //= radix
            if radix == 4:
                _pass_of_four(samples, self._roots, blocks, apart)
            elif radix == 2:
                _pass_of_two(samples, self._roots, blocks, apart)
            else:
                _pass_of_any(samples, self._roots, blocks, apart, radix, self._joined)
            blocks *= radix
        self._join_columns(samples)
        self._part_real_bins(bins)

    @kernel
    def _join_columns(self, rows: Floats) -> None:
        places = self._places
        joining = self._joining
        joined = self._joined
        needed = self._needed
        count = len(places)
        for start in range(0, count, LANES):
            k = min(start, count - LANES)  # the last eight may overlap those before
            z0, z1, z2, z3, z4, z5, z6, z7 = transposed(
                (
                    load_complex(rows, places[k]),
                    load_complex(rows, places[k + 1]),
                    load_complex(rows, places[k + 2]),
                    load_complex(rows, places[k + 3]),
                    load_complex(rows, places[k + 4]),
                    load_complex(rows, places[k + 5]),
                    load_complex(rows, places[k + 6]),
                    load_complex(rows, places[k + 7]),
                )
            )
            root = _load_split(joining, k)
            second = root * root
            fourth = second * second
            sixth = fourth * second
            even = _four_point(z0, z2 * second, z4 * fourth, z6 * sixth)
            odd = _four_point(z1, z3 * second, z5 * fourth, z7 * sixth)
            for j in range(4):
                turned = odd[j] * root
                if needed >> j & 1:
                    _store_split(joined, k + j * count, even[j] + turned)
                if needed >> (j + 4) & 1:
                    _store_split(joined, k + (j + 4) * count, even[j] - turned)
                root *= _EIGHTH_TURN

    @kernel
    def _part_real_bins(self, bins: Complexes) -> None:
        """Bins k and −k of the pairs hold bin k of the even samples, and that of the odd ones."""
        joined = self._joined
        parting = self._parting
        signs = self._signs
        first = self._first
        pairs = LANES * len(self._places)
        for start in range(0, len(bins), LANES):
            k = min(start, len(bins) - LANES)
            own = _load_split(joined, first + k)
            mirror = conjugate(backward(_load_split(joined, pairs - (first + k + LANES - 1))))
            even = (own + mirror) * load(signs, k % 2)
            odd = (own - mirror) * _load_split(parting, k)
            store(bins, 2 * k, to_pairs(even + odd))
