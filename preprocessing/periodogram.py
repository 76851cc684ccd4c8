"""Samples to the Fourier bins of the detector band, in rising analogue frequency."""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from preprocessing.jit import f32, kernel
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Complexes, Doubles, Floats

TAPER = 0.1
"""Tukey fraction of a one-segment frame: it confines strong lines at 4 % of the information."""

_PHASES = 4


@kernel
def _recombine(
    parts: Complexes, rows: NDArray[np.uint32], signs: Floats, twiddles: Complexes, out: Complexes
) -> None:
    """The last radix-4 stage of the FFT, for the band's bins alone."""
    for signal in range(len(out)):
        for k in range(len(rows)):
            real, imag = f32(0), f32(0)
            for phase in range(_PHASES):
                part, twiddle = parts[signal, rows[k], phase], twiddles[k, phase]
                real += part.real * twiddle.real - part.imag * twiddle.imag
                imag += part.real * twiddle.imag + part.imag * twiddle.real
            out[signal, k] = complex(real, imag * signs[k])


@kernel
def mean_power(bins: Complexes, power: Floats) -> None:
    """Welch's average over the segments of `bins` (segments × bins)."""
    power[:] = 0
    share = f32(1 / len(bins))
    for segment in range(len(bins)):
        for k in range(len(power)):
            power[k] += share * (bins[segment, k].real ** 2 + bins[segment, k].imag ** 2)


def tukey_window(length: int, fraction: float) -> Doubles:
    """Symmetric about length / 2; a fraction of 1 is Hann. scipy.signal is slow to import."""
    from_edge = np.minimum(np.arange(length), length - np.arange(length))
    return np.sin(np.pi / 2 * np.minimum(from_edge / (fraction * length / 2), 1)) ** 2


class Periodogram:
    """Tapered, half-overlapping segments of a frame, transformed over the band."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._length = length = acquisition.segment_length or acquisition.frame_length
        self._hop = length // 2
        self.segments = 1 + (acquisition.frame_length - length) // self._hop
        # Centred, so that the spectrum belongs to the middle of the frame.
        self._start = (acquisition.frame_length - length - (self.segments - 1) * self._hop) // 2
        self.taper = TAPER if self.segments == 1 else 1.0
        self._window = tukey_window(length, self.taper).astype(np.float32)
        self.samples_per_bin = self._effective_frame_length() / length
        """Independent samples of the power that each bin is worth."""

        self.bin_hz = acquisition.rate_hz / length
        origin_hz = acquisition.center_frequency or 0.0
        low, high = ((edge - origin_hz) / self.bin_hz for edge in acquisition.band_hz)
        # The edges are left out: at a Nyquist edge a bin is real, and so twice as noisy.
        index = np.arange(math.floor(low + 1e-6) + 1, math.ceil(high - 1e-6))
        self.frequencies_hz: Doubles = origin_hz + index * self.bin_hz
        self._is_iq = acquisition.is_iq
        self._plan_recombination(index)

    def transform(self, samples: Floats | Complexes) -> Complexes:
        """Channels × samples to channels × segments × bins, phases taken at mid-segment."""
        if self._length < samples.shape[1]:
            windows = sliding_window_view(samples[:, self._start :], self._length, axis=1)
            samples = windows[:, :: self._hop][:, : self.segments]
        tapered = (samples * self._window).reshape(-1, self._length // self._phases, self._phases)
        transform = scipy.fft.fft if self._is_iq else scipy.fft.rfft
        parts = transform(tapered, axis=1, overwrite_x=True)
        if self._phases == 1:
            bins = parts[:, self._rows, 0] * self._twiddles[:, 0]
            bins = np.ascontiguousarray(np.where(self._signs < 0, bins.conj(), bins))
        else:
            bins = np.empty((len(parts), len(self._rows)), np.complex64)
            _recombine(parts, self._rows, self._signs, self._twiddles, bins)
        return bins.reshape(len(samples), self.segments, -1)

    def _effective_frame_length(self) -> float:
        cover = np.zeros(self._length + (self.segments - 1) * self._hop)
        for start in range(0, self.segments * self._hop, self._hop):
            cover[start : start + self._length] += self._window**2
        return float(cover.sum() ** 2 / (cover**2).sum())

    def _plan_recombination(self, index: NDArray[np.int64]) -> None:
        # scipy uses SIMD only across transforms, so four interleaved quarter-length FFTs
        # take half the time of the whole one.
        self._phases = _PHASES if self._length % _PHASES == 0 else 1
        part_length = self._length // self._phases
        rows = index % part_length
        mirrored = (rows > part_length // 2) & (not self._is_iq)
        turns = np.outer(index % self._length, np.arange(self._phases)) / self._length
        twiddles = np.exp(-2j * np.pi * turns) * (1 - 2 * (index % 2))[:, None]
        self._rows = np.where(mirrored, part_length - rows, rows).astype(np.uint32)
        self._signs = np.where(mirrored, -1, 1).astype(np.float32)
        self._twiddles = np.where(mirrored[:, None], twiddles.conj(), twiddles).astype(np.complex64)
