"""Samples to the Fourier bins of the detector band, in rising analogue frequency."""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from preprocessing.arrays import Complexes, Doubles, Floats
from preprocessing.interference.iq_image import remove_images
from preprocessing.kernels.band_fft import BandFft, radices_of
from preprocessing.kernels.jit import f32, kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.settings import Acquisition

TAPER = 0.1
"""Tukey fraction of a one-segment frame: it confines strong lines at 4 % of the information."""
_GIVEN_SEGMENTS = 2  # equal ones, since the later stages would read the phases of a single one


@kernel
def _taper_and_transform(fft: BandFft, segments: NDArray, ramps: Floats, bins: Complexes) -> None:
    """Fill `bins` (channels × segments × bins) from the rows of `segments`, which are overwritten.

    The two rows of `ramps` are the window's rising and falling end, between which it is 1.
    """
    ramp = ramps.shape[1]
    per_channel = bins.shape[1]
    for index in range(len(segments)):
        samples = segments[index]
        start = samples[:ramp]
        end = samples[len(samples) - ramp :]
        for i in range(ramp):
            start[i] *= ramps[0, i]
        for i in range(ramp):
            end[i] *= ramps[1, i]
        fft.transform(samples, bins[index // per_channel, index % per_channel])


@kernel
def mean_power(bins: Complexes, power: Floats) -> None:
    """Welch's average: power[k] = the mean of |bins[segment, k]|² over the segments."""
    share = f32(1 / len(bins))
    first = bins[0]
    for k in range(len(power)):
        power[k] = share * (first[k].real * first[k].real + first[k].imag * first[k].imag)
    for segment in range(1, len(bins)):
        for k in range(len(power)):
            power[k] += share * (bins[segment, k].real ** 2 + bins[segment, k].imag ** 2)


def tukey_window(length: int, fraction: float) -> Doubles:
    """Symmetric about length / 2; a fraction of 1 is Hann. scipy.signal is slow to import."""
    from_edge = np.minimum(np.arange(length), length - np.arange(length))
    return np.sin(np.pi / 2 * np.minimum(from_edge / (fraction * length / 2), 1)) ** 2


class Periodogram:
    """Tapered, half-overlapping segments of a frame, transformed over the band.

    A given spectrum is taken for a Welch average, which has a Hann window and no use for phases.
    """

    def __init__(self, acquisition: Acquisition) -> None:
        self.bin_hz = acquisition.bin_hz
        self._is_given = acquisition.spectra is not None
        if self._is_given:
            self._plan_given(acquisition)
        else:
            self._plan_transform(acquisition)

    def _plan_given(self, acquisition: Acquisition) -> None:
        self.segments = _GIVEN_SEGMENTS
        self.taper = 1.0
        self.samples_per_bin = 1.0
        """Independent samples of the power that each bin is worth; of a given one, at first."""
        index = np.arange(int(acquisition.turn_by_turn), acquisition.frame_length)
        self.frequencies_hz: Doubles = acquisition.band_hz[0] + index * self.bin_hz

    def _plan_transform(self, acquisition: Acquisition) -> None:
        length = acquisition.segment_length or acquisition.frame_length
        self._length = length
        self._hop = length // 2
        self._is_iq = acquisition.is_iq
        self.segments = 1 + (acquisition.frame_length - length) // self._hop
        # Centred, so that the spectrum belongs to the middle of the frame.
        self._start = (acquisition.frame_length - length - (self.segments - 1) * self._hop) // 2
        self.taper = TAPER if self.segments == 1 else 1.0
        self._window = tukey_window(length, self.taper).astype(np.float32)
        self.samples_per_bin = self._effective_frame_length() / length

        origin_hz = acquisition.center_frequency or 0.0
        low_hz, high_hz = acquisition.band_hz
        low = (low_hz - origin_hz) / self.bin_hz
        high = (high_hz - origin_hz) / self.bin_hz
        # The edges are left out: at a Nyquist edge a bin is real, and so twice as noisy.
        index = np.arange(math.floor(low + 1e-6) + 1, math.ceil(high - 1e-6))
        self.frequencies_hz = origin_hz + index * self.bin_hz
        self._fft_bins = index % length  # where the sampling aliases each frequency to
        self._signs = (1 - 2 * (index % 2)).astype(np.float32)  # moves time 0 to mid-segment
        self._fft = None
        if radices_of(length) and not acquisition.is_iq:
            self._fft = BandFft(length, index)
            ramp = math.ceil(self.taper * length / 2)
            self._ramps = np.array([self._window[:ramp], self._window[-ramp:]])
            self._bins = np.empty((0, 0, 0), np.complex64)

    @property
    def bin_span(self) -> tuple[float, float]:
        """The frequencies of the first and the last bin ÷ the width of one."""
        first, last = (self.frequencies_hz[[0, -1]] / self.bin_hz).tolist()
        return first, last

    def transform(self, samples: Floats | Complexes) -> Complexes:
        """As `transform_plainly`, but it may overwrite `samples`, and the next call its result."""
        if self._is_given:
            amplitudes = np.sqrt(samples).astype(np.complex64)
            return np.repeat(amplitudes[:, np.newaxis], self.segments, axis=1)
        if self._fft is None:
            return self.transform_plainly(samples)
        if len(self._bins) != len(samples):
            shape = len(samples), self.segments, len(self._fft_bins)
            self._bins = aligned_zeros(shape, np.complex64)
        if self._length < samples.shape[1]:
            samples = self._segments(samples).copy().reshape(-1, self._length)
        _taper_and_transform(self._fft, samples, self._ramps, self._bins)
        return self._bins

    def transform_plainly(self, samples: Floats | Complexes) -> Complexes:
        """Channels × samples to channels × segments × bins, phases taken at mid-segment."""
        spectra = scipy.fft.fft(self._segments(samples) * self._window, overwrite_x=True)
        if self._is_iq:
            for spectrum in spectra.reshape(-1, self._length):
                remove_images(spectrum)
        return spectra.take(self._fft_bins, axis=2) * self._signs

    def _segments(self, samples: NDArray) -> NDArray:
        """A view of channels × samples as channels × segments × samples."""
        if self._length == samples.shape[1]:
            return samples[:, np.newaxis]
        windows = sliding_window_view(samples[:, self._start :], self._length, axis=1)
        return windows[:, :: self._hop][:, : self.segments]

    def _effective_frame_length(self) -> float:
        """(Σ c)² / Σ c², where c is each sample's weight in the power, over all segments."""
        cover = np.zeros(self._length + (self.segments - 1) * self._hop)
        for start in range(0, self.segments * self._hop, self._hop):
            cover[start : start + self._length] += self._window**2
        return float(cover.sum() ** 2 / (cover**2).sum())


def _nyquist_zone_hz(acquisition: Acquisition, inside_hz: float) -> tuple[float, float]:
    """The ends of the zone that holds a frequency."""
    half_rate = acquisition.rate_hz / 2
    if acquisition.center_frequency is None:
        start_hz = inside_hz // half_rate * half_rate
        return start_hz, start_hz + half_rate
    return acquisition.center_frequency - half_rate, acquisition.center_frequency + half_rate


class Widened:
    """A periodogram that reaches `margin_hz` past a band, as far as its Nyquist zone allows."""

    def __init__(self, acquisition: Acquisition, band: Periodogram, margin_hz: float) -> None:
        lowest_hz, highest_hz = _nyquist_zone_hz(acquisition, band.frequencies_hz[0])
        low_hz, high_hz = acquisition.band_hz
        wider_hz = max(low_hz - margin_hz, lowest_hz), min(high_hz + margin_hz, highest_hz)
        self.periodogram = band  # a given spectrum has nothing beyond its ends
        if not acquisition.spectra:
            self.periodogram = Periodogram(acquisition.model_copy(update={"band": wider_hz}))
        first = round(band.bin_span[0] - self.periodogram.bin_span[0])
        self.band_slice = slice(first, first + len(band.frequencies_hz))
        """Where the band's bins lie among the periodogram's."""
