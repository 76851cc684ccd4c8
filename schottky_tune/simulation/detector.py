"""From beam signals to samples: band edges, noise, electrodes and the converter."""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from schottky_tune.simulation.scene import Scene

MODES = ("x", "y", "sum")
ELECTRODES = "abcd"
# Orthonormal, so a plane has the same SNR from four electrodes as from one channel.
_ELECTRODES_FROM_MODES = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]], np.float32) / 2
_INTEGER_NOISE_COUNTS = 200.0


class Detector:
    """Turns analytic signals, in units of the noise's RMS, into one frame."""

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._scene = scene
        self._rng = rng
        digitiser = scene.digitiser
        self._is_iq = digitiser.center_frequency is not None
        self.noise_density = (1 if self._is_iq else 2) / scene.rate_hz
        """Noise power per Hz."""
        self._gains = np.ones((digitiser.channels, 1), np.float32)
        if digitiser.channels == 4:
            self._gains += scene.pickup.gain_error * rng.standard_normal((4, 1), np.float32)
        low, high = scene.band_hz
        bins_hz = scipy.fft.fftfreq(digitiser.frame_length, 1 / scene.rate_hz)
        # Of each bin's aliases, the one nearest to the band.
        lowest_hz = (low + high - scene.rate_hz) / 2
        bins_hz += digitiser.center_frequency or 0.0
        analogue_hz = lowest_hz + (bins_hz - lowest_hz) % scene.rate_hz
        self._in_band = (low <= analogue_hz) & (analogue_hz <= high)
        self._response = self._resonance(analogue_hz) if scene.pickup.resonator else None
        is_coloured = scene.faults.floor_db or scene.pickup.resonator
        self._floor = self._floor_amplitudes(analogue_hz) if is_coloured else None

    def cut_to_band(self, signal: NDArray[np.complex64]) -> NDArray[np.complex64]:
        return scipy.fft.ifft(scipy.fft.fft(signal) * self._in_band)

    def digitise(self, signals: NDArray[np.complex64]) -> NDArray[Any]:
        """`signals` has one row, or one for each of MODES."""
        digitiser, pickup = self._scene.digitiser, self._scene.pickup
        if self._response is not None:
            signals = scipy.fft.ifft(scipy.fft.fft(signals) * self._response)
        if digitiser.image_db is not None:
            signals = signals + 10 ** (digitiser.image_db / 20) * signals.conj()
        volts: NDArray[Any] = signals if self._is_iq else math.sqrt(2) * signals.real
        if digitiser.channels == 4:
            volts = _ELECTRODES_FROM_MODES @ volts
            volts[[name in pickup.unplugged for name in ELECTRODES]] = 0
        elif digitiser.channels == 2:  # each has all that one signal would
            volts = volts[:2] + volts[2]
        volts = (volts + self._noise()) * self._gains
        parts = volts.view(np.float32)
        if digitiser.channels == 4:
            for name, row in zip(ELECTRODES, parts, strict=True):
                if name in pickup.clipped:
                    np.clip(row, -row.std(), row.std(), out=row)
                if name in pickup.dead:
                    row[:] = 0
        samples: NDArray[Any] = volts
        if digitiser.sample_type == "float32":
            parts *= digitiser.noise_rms or 1.0
            parts += digitiser.offset
        else:
            limits = np.iinfo(digitiser.sample_type)
            counts = parts.astype(np.float64) * (digitiser.noise_rms or _INTEGER_NOISE_COUNTS)
            counts = np.clip(np.rint(counts + digitiser.offset), limits.min, limits.max)
            samples = counts.astype(digitiser.sample_type)
        return samples if digitiser.channels > 1 else samples[0]

    def _resonance(self, analogue_hz: NDArray[np.float64]) -> NDArray[np.complex64]:
        """The resonator's gain, which at its centre lifts the beam as much as the noise."""
        resonator = self._scene.pickup.resonator
        assert resonator
        gain = math.sqrt(1 + 10 ** (resonator.noise_db / 10))
        detuning = 2 * (analogue_hz - resonator.frequency) / resonator.width
        return (gain / (1 + 1j * detuning)).astype(np.complex64)

    def _floor_amplitudes(self, analogue_hz: NDArray[np.float64]) -> NDArray[np.float32]:
        scene = self._scene
        if not self._is_iq:
            # Real noise has the same power in a bin and in its mirror image.
            half = analogue_hz.size // 2 + 1
            direct, mirror = analogue_hz[:half], analogue_hz[-np.arange(half)]
            middle_hz = sum(scene.band_hz) / 2
            analogue_hz = np.where(
                abs(direct - middle_hz) <= abs(mirror - middle_hz), direct, mirror
            )
        knots_db = scene.faults.floor_db or (0.0,)
        floor_db = np.interp(analogue_hz, np.linspace(*scene.band_hz, len(knots_db)), knots_db)
        if resonator := scene.pickup.resonator:
            detuning = 2 * (analogue_hz - resonator.frequency) / resonator.width
            floor_db += 10 * np.log10(1 + 10 ** (resonator.noise_db / 10) / (1 + detuning**2))
        return (10 ** (floor_db / 20)).astype(np.float32)

    def _noise(self) -> NDArray[Any]:
        channels, length = self._scene.digitiser.channels, self._scene.digitiser.frame_length
        if self._is_iq:
            parts = self._rng.standard_normal((channels, 2 * length), np.float32)
            noise = parts.view(np.complex64) * math.sqrt(0.5)
            if self._floor is None:
                return noise
            return scipy.fft.ifft(noise * self._floor, norm="ortho")
        white = self._rng.standard_normal((channels, length), np.float32)
        if self._floor is None:
            return white
        return scipy.fft.irfft(scipy.fft.rfft(white) * self._floor, length)
