"""Narrow-band signals: a slow random envelope on a chirped carrier, sampled in any zone."""

import math
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from preprocessing.kernels.cache import cached_njit
from schottky_tune.simulation.profiles import Profile

Envelope = NDArray[np.complex128]

STEADY: Envelope = np.ones(2, np.complex128)
_POINTS_PER_WIDTH = 64  # keeps the images of linear interpolation 70 dB down


@lru_cache(maxsize=64)
def _amplitudes(profile: Profile, period: float) -> NDArray[np.float64]:
    """At steps of 1 / period about the centre, of unit power in all."""
    reach = math.ceil(profile.reach * period)
    power = profile.powers(np.arange(-reach, reach + 1) / period)
    return np.sqrt(power / power.sum())


def random_envelope(
    rng: np.random.Generator, duration: float, profile: Profile, steady_centre: bool = False
) -> tuple[Envelope, float]:
    """A complex Gaussian process of unit power, and how many of its points span `duration`.

    The profile's frequencies are in the inverse of the unit of `duration`. With `steady_centre`
    the central satellite is a constant of the same power.
    """
    if profile.width * duration < 1e-6:
        return STEADY, 1.0
    # Longer than the frame by many correlation times, so that the frame's ends are unrelated.
    period = 2.0 ** math.ceil(math.log2(duration + 1 / profile.finest))
    amplitudes = _amplitudes(profile, period)
    extent = profile.width + (profile.spacing or 0) + (profile.space_charge or 0)
    points = scipy.fft.next_fast_len(math.ceil(_POINTS_PER_WIDTH * extent * period))
    draws = rng.standard_normal(2 * amplitudes.size).view(np.complex128)
    draws = draws * amplitudes * math.sqrt(0.5)
    reach = amplitudes.size // 2
    if profile.spacing is not None and steady_centre:
        central = np.abs(np.arange(-reach, reach + 1)) < profile.spacing * period / 2
        draws[central] = 0
        draws[reach] = np.linalg.norm(amplitudes[central])
    spectrum = np.zeros(points, np.complex128)
    spectrum[: reach + 1], spectrum[-reach:] = draws[reach:], draws[:reach]
    return scipy.fft.ifft(spectrum, norm="forward"), points * duration / period


@cached_njit(nogil=True, fastmath=True)
def add_carrier(
    out: NDArray[np.complex64],
    envelope: Envelope,
    span: float,
    amplitude: float,
    phase: float,
    frequency: float,
    sweep: float,
) -> None:
    """Add `span` points of the envelope on a carrier whose frequency changes by `sweep`.

    Phase (cycles) and frequency (cycles per sample) are those at mid-frame.
    """
    length = out.size
    start = -(length - 1) / 2
    chirp = sweep / length
    carrier = amplitude * np.exp(2j * np.pi * (phase + start * (frequency + chirp * start / 2)))
    turn = np.exp(2j * np.pi * (frequency + chirp * (start + 0.5)))
    turn_change = np.exp(2j * np.pi * chirp)
    points_per_sample = span / length
    last = envelope.size - 1
    for sample in range(length):
        position = sample * points_per_sample
        point = int(position)
        left, right = envelope[point], envelope[min(point + 1, last)]
        out[sample] += carrier * (left + (position - point) * (right - left))
        carrier *= turn
        turn *= turn_change
