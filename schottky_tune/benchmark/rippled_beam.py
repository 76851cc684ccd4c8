"""The reference signal with mains ripple on its tune, within each frame too."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy.fft

from preprocessing.arrays import Complexes
from preprocessing.settings import Acquisition

_F_REV_HZ = 5e6
_HARMONIC = 7
_CENTRE_HZ = 36.25e6
ACQUISITION = Acquisition(
    sample_rate=2.5e6, center_frequency=_CENTRE_HZ, frame_length=2560, f_rev=_F_REV_HZ
)
"""The bins and the frame period of the reference set-up, from a sixth of its samples."""
_TUNE = 0.3
_WANDER_PERIOD_S = 15.0  # quicker than a public grid's
_DRIFT_HZ = 1.3


class RippledBeam(NamedTuple):
    """One coasting sideband in white noise."""

    lines: Mapping[int, float]
    """The peak amplitude in tune of each harmonic of the mains, by its number."""
    snr_db: float = -10.0
    width: float = 2e-3
    """RMS, in tune; 0 gives a coherent line."""
    mains_hz: float = 50.0
    wander_hz: float = 0.0
    """The mains swing by so much to either side."""
    drift: float = 0.0
    """The tune swings by so much to either side, about once a second."""

    def frames(self, seed: int) -> Iterator[Complexes]:
        """Without end, for `ACQUISITION`."""
        rng = np.random.default_rng(seed)
        length = ACQUISITION.frame_length
        rate_hz = ACQUISITION.rate_hz
        numbers = np.array(list(self.lines))
        amplitudes = np.array(list(self.lines.values()))
        wander_phase, drift_phase, *line_phases = rng.uniform(0, 2 * np.pi, 2 + len(numbers))
        offsets = scipy.fft.fftfreq(length, _F_REV_HZ / rate_hz)  # in tune
        profile = np.exp(-0.5 * (offsets / max(self.width, 1e-9)) ** 2)
        power = 10 ** (self.snr_db / 10) * _F_REV_HZ / 2 / rate_hz  # the noise has 1
        heights = np.sqrt(power * profile / profile.sum())
        samples = np.arange(length)
        knots = np.linspace(0, length - 1, 65)  # between them the tune is a straight line

        for frame in itertools.count():
            times_s = (frame * length + knots) / rate_hz
            wander = np.sin(2 * np.pi * times_s / _WANDER_PERIOD_S + wander_phase)
            mains = 2 * np.pi * self.mains_hz * times_s + self.wander_hz * _WANDER_PERIOD_S * wander
            tunes = _TUNE + self.drift * np.sin(2 * np.pi * _DRIFT_HZ * times_s + drift_phase)
            tunes += np.sin(np.outer(mains, numbers) + line_phases) @ amplitudes
            frequencies_hz = np.interp(samples, knots, (_HARMONIC + tunes) * _F_REV_HZ - _CENTRE_HZ)
            carrier = np.exp(2j * np.pi * np.cumsum(frequencies_hz) / rate_hz)
            draws, noise = rng.normal(scale=0.5**0.5, size=(2, 2 * length)).view(complex)
            envelope = scipy.fft.ifft(heights * draws, norm="forward") if self.width else power**0.5
            yield (envelope * carrier + noise).astype(np.complex64)
