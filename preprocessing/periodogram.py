"""Samples to the Fourier bins of the detector band, in rising analogue frequency."""

import itertools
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
def _taper(segments: Floats | Complexes, window: Floats, ramp: int) -> None:
    """In place. The window is 1 but for `ramp` samples at each end."""
    last = max(len(window) - ramp, ramp)
    for s in range(len(segments)):
        for start, stop in ((0, ramp), (last, len(window))):
            values, factors = segments[s, start:stop], window[start:stop]
            for i in range(len(values)):
                values[i] *= factors[i]


@kernel
def _recombine(parts: Complexes, runs: NDArray[np.int64], factors: Floats) -> Complexes:
    """The last radix-4 stage of the FFT, for the band alone; `parts` is segments × rows × 4.

    A run is (first bin, stop, first row, is mirrored), and reads rising rows so as to use SIMD.
    `factors` has, in that order of reading, each twiddle's two parts and each result's two signs.
    """
    bins = np.empty((len(parts), factors.shape[1]), np.complex64)
    for s in range(len(parts)):
        for run in range(len(runs)):
            first, stop = runs[run, 0], runs[run, 1]
            rows, values = parts[s, runs[run, 2] :].ravel().view(np.float32), bins[s, first:stop]
            cosine, sine, out = factors[0, first:], factors[1, first:], values.view(np.float32)
            real_sign, imaginary_sign = factors[2, first:], factors[3, first:]
            for k in range(len(values)):
                real, imaginary = rows[8 * k + 6], rows[8 * k + 7]
                for at in (4, 2, 0):
                    real, imaginary = (
                        rows[8 * k + at] + cosine[k] * real - sine[k] * imaginary,
                        rows[8 * k + at + 1] + cosine[k] * imaginary + sine[k] * real,
                    )
                out[2 * k], out[2 * k + 1] = real * real_sign[k], imaginary * imaginary_sign[k]
            for k in range(len(values) // 2 * runs[run, 3]):
                last = np.uint64(len(values) - 1 - k)
                values[k], values[last] = values[last], values[k]
    return bins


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
        self._ramp = math.ceil(self.taper * length / 2)
        self.samples_per_bin = self._effective_frame_length() / length
        """Independent samples of the power that each bin is worth."""

        self.bin_hz = acquisition.rate_hz / length
        origin_hz = acquisition.center_frequency or 0.0
        low, high = ((edge - origin_hz) / self.bin_hz for edge in acquisition.band_hz)
        # The edges are left out: at a Nyquist edge a bin is real, and so twice as noisy.
        index = np.arange(math.floor(low + 1e-6) + 1, math.ceil(high - 1e-6))
        self.frequencies_hz: Doubles = origin_hz + index * self.bin_hz
        self._rows = index % length
        self._signs = (1 - 2 * (index % 2)).astype(np.float32)  # moves time 0 to mid-segment
        # scipy uses SIMD only across transforms, so four interleaved quarter-length FFTs
        # take half the time of the whole one.
        self._is_split = length % _PHASES == 0 and not acquisition.is_iq
        if self._is_split:
            self._plan_recombination(index)

    def transform(self, samples: Floats | Complexes) -> Complexes:
        """Channels × samples to channels × segments × bins, phases taken at mid-segment.

        It may overwrite `samples`, since a copy of the frame would crowd the processor's cache.
        """
        segments: NDArray = samples
        if self._length < samples.shape[1]:
            windows = sliding_window_view(segments[:, self._start :], self._length, axis=1)
            overlapping = windows[:, :: self._hop][:, : self.segments]
            segments = overlapping.copy().reshape(-1, self._length)
        _taper(segments, self._window, self._ramp)
        if self._is_split:
            parts = scipy.fft.rfft(segments.reshape(len(segments), -1, _PHASES), axis=1)
            bins = _recombine(parts, *self._recombination)
        else:
            bins = scipy.fft.fft(segments).take(self._rows, axis=1) * self._signs
        return bins.reshape(len(samples), self.segments, -1)

    def _effective_frame_length(self) -> float:
        cover = np.zeros(self._length + (self.segments - 1) * self._hop)
        for start in range(0, self.segments * self._hop, self._hop):
            cover[start : start + self._length] += self._window**2
        return float(cover.sum() ** 2 / (cover**2).sum())

    def _plan_recombination(self, index: NDArray[np.int64]) -> None:
        quarter_length = self._length // _PHASES
        # A real signal's FFT keeps half its bins; bin -k is the conjugate of bin k.
        mirrored = index % quarter_length > quarter_length // 2
        wanted = np.where(mirrored, -index, index) % self._length
        rows, twiddles = wanted % quarter_length, np.exp(-2j * np.pi * wanted / self._length)
        imaginary_signs = np.where(mirrored, -self._signs, self._signs)
        factors = np.array([twiddles.real, twiddles.imag, self._signs, imaginary_signs], np.float32)
        edges = [0, *(np.flatnonzero(np.diff(mirrored)) + 1), len(index)]
        runs = [(a, b, rows[a:b].min(), mirrored[a]) for a, b in itertools.pairwise(edges)]
        for first, stop, _, is_mirrored in runs:
            if is_mirrored:
                factors[:, first:stop] = factors[:, first:stop][:, ::-1]
        self._recombination = np.array(runs, np.int64), factors
