"""The input as it comes, for people to look at: its level and its spectrum in analogue Hz.

Nothing is checked, flattened or removed, and f_rev is not needed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from preprocessing.arrays import Doubles, Floats
from preprocessing.settings import Acquisition

MOST_POINTS = 4096
"""Of a spectrum: a few for each pixel of a screen, which leaves room to zoom."""
_MOST_SEGMENTS = 32  # they bring the scatter of noise under 1 dB
_WEIGHTS_OF_ELECTRODES = {"x": (1, -1, -1, 1), "y": (1, 1, -1, -1)}


class RawSignal(NamedTuple):
    """One plane's input. What cannot be told is NaN."""

    peak: float
    """The largest magnitude of a sample; for spectra the highest bin."""
    rms: float
    """About the mean, of the strongest channel; for spectra the mean power, in their unit."""
    spectrum_db: Floats
    """The power per Hz; for spectra the power in a bin."""


def point_count(acquisition: Acquisition) -> int:
    """Of the spectrum that `RawInput` gives."""
    has_mirror_image = not (acquisition.is_iq or acquisition.spectra)
    return min(acquisition.frame_length // (2 if has_mirror_image else 1), MOST_POINTS)


class RawInput:
    """The spectrum spans the whole Nyquist zone that holds the band, or all of a given spectrum."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._acquisition = acquisition
        self._points = point_count(acquisition)
        self.frequencies_hz: Doubles
        if acquisition.spectra:
            self._place_pooled_bins()
        else:
            self._place_fourier_bins()

    def look(self, frames: Sequence[NDArray]) -> list[RawSignal]:
        """Each plane's signal in flat frames of one length, which need not be the right one."""
        acquisition = self._acquisition
        parts = 2 if acquisition.is_iq else 1
        length = len(frames[0]) // (acquisition.channels * parts)
        if not length:
            return self.nothing()
        values = np.stack(frames)[:, : acquisition.channels * length * parts]
        values = values.reshape(len(frames), acquisition.channels, length * parts)
        signals = []
        with np.errstate(all="ignore"):  # any value may come, and what overflows is NaN
            for plane in acquisition.each_plane:
                index = "xy".index(plane.plane)
                own = values[:, index : index + 1] if acquisition.channels == 2 else values
                if acquisition.spectra:
                    signals.append(self._of_spectra(own[:, 0]))
                else:
                    signals.append(self._of_samples(own, plane.plane))
        return signals

    def nothing(self) -> list[RawSignal]:
        """What each plane shows without any sample."""
        blank = RawSignal(np.nan, np.nan, np.full(self._points, np.nan, np.float32))
        return [blank] * len(self._acquisition.each_plane)

    def _place_fourier_bins(self) -> None:
        acquisition = self._acquisition
        length = self._points if acquisition.is_iq else 2 * self._points
        step_hz = acquisition.rate_hz / length
        if acquisition.is_iq:
            index = np.arange(length) - length // 2
            self._fft_bins = index % length
        else:
            zone = int(sum(acquisition.band_hz) / acquisition.rate_hz)  # of the band's middle
            index = zone * self._points + np.arange(self._points)
            self._fft_bins = np.minimum(index % length, -index % length)
        self.frequencies_hz = (acquisition.center_frequency or 0.0) + index * step_hz
        window = np.sin(np.pi * np.arange(length) / length) ** 2
        sides = 1 if acquisition.is_iq else 2
        scale = np.sqrt(sides / (acquisition.rate_hz * np.sum(window**2)))
        self._window = (scale * window).astype(np.float32)
        """Hann's, scaled so that a bin's square is the power per Hz."""

    def _place_pooled_bins(self) -> None:
        acquisition = self._acquisition
        edges = np.arange(self._points + 1) * acquisition.frame_length // self._points
        self._first_bins = edges[:-1]
        middles = (edges[:-1] + edges[1:] - 1) / 2
        self.frequencies_hz = acquisition.band_hz[0] + middles * acquisition.bin_hz

    def _of_samples(self, values: NDArray, plane: str) -> RawSignal:
        """`values` is frames × channels × samples, with I and Q in turn."""
        # Integers of 32 bits would lose a small signal on a large offset in float32.
        samples = values.astype(np.result_type(values.dtype, np.float32).newbyteorder("="))
        if values.dtype.kind == "f":
            samples[~np.isfinite(samples)] = 0
        peak = max(-samples.min(), samples.max())
        if self._acquisition.is_iq:
            samples = samples.view(np.result_type(samples.dtype, np.complex64))
        samples -= samples.mean(axis=2, keepdims=True)
        reals = samples.view(samples.real.dtype)
        rms = np.sqrt(np.square(reals).mean(axis=(0, 2)).max())
        if samples.shape[1] == 4:
            signal = np.array(_WEIGHTS_OF_ELECTRODES[plane], np.float32) @ samples
        else:
            signal = samples[:, 0]
        return RawSignal(float(peak), float(rms), _decibels(self._power_density(signal)))

    def _power_density(self, signal: NDArray) -> NDArray:
        """Welch's estimate from frames × samples."""
        length = len(self._window)
        missing = length - signal.shape[1]
        if missing > 0:  # too short a frame goes where the window is widest
            signal = np.pad(signal, ((0, 0), (missing // 2, missing - missing // 2)))
        segments = sliding_window_view(signal, length, axis=1)[:, :: length // 2]
        segments = segments[:, : max(_MOST_SEGMENTS // len(signal), 1)]
        transform = scipy.fft.fft if self._acquisition.is_iq else scipy.fft.rfft
        bins = transform(segments * self._window, overwrite_x=True)
        power: NDArray = np.square(np.abs(bins)).mean(axis=(0, 1))
        return power[self._fft_bins]

    def _of_spectra(self, values: NDArray) -> RawSignal:
        """`values` is frames × bins. Those of another length have no known frequencies."""
        unit = self._acquisition.spectra
        given = values.astype(np.float64)
        power = 10 ** (given / 10) if unit == "db" else given**2 if unit == "amplitude" else given
        is_known = np.isfinite(power)
        if not is_known.any():
            return self.nothing()[0]
        mean = power[is_known].mean()
        level = 10 * np.log10(mean) if unit == "db" else mean**0.5 if unit == "amplitude" else mean
        spectrum_db = self.nothing()[0].spectrum_db
        if values.shape[1] == self._acquisition.frame_length:
            sums = np.add.reduceat(np.where(is_known, power, 0).sum(axis=0), self._first_bins)
            counts = np.add.reduceat(is_known.sum(axis=0), self._first_bins)
            spectrum_db = _decibels(sums / counts)
        return RawSignal(float(given[is_known].max()), float(level), spectrum_db)


def _decibels(power: NDArray) -> Floats:
    """NaN where there is no power, since a plot cannot be scaled to an infinite value."""
    decibels = (10 * np.log10(power)).astype(np.float32)
    decibels[~np.isfinite(decibels)] = np.nan
    return decibels
