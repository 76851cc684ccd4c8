"""The RF knock-out's waveform, one frame after another without a seam."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from schottky_tune.simulation.tracked.kernels import TAU, Doubles
from schottky_tune.simulation.tracked.settings import KnockOut

_POINTS_PER_SPAN = 8  # linear interpolation then loses 1 % of the amplitude at the band's edges
_FILTER_TAPS = 2049  # the noise band's edges are then about 1 % of its span wide


class Exciter:
    """A complex envelope with a mean square of 1, about the carrier at `centre` × f_rev."""

    def __init__(
        self, knock_out: KnockOut, f_rev_hz: float, duration_s: float, rng: Generator
    ) -> None:
        self._knock_out, self._rng = knock_out, rng
        self._span_hz = knock_out.span * f_rev_hz
        points = math.ceil(_POINTS_PER_SPAN * self._span_hz * duration_s)
        self._times_s = np.linspace(0, duration_s, points + 1)
        lags_s = (np.arange(_FILTER_TAPS) - _FILTER_TAPS // 2) * self._times_s[1]
        taps = np.sinc(self._span_hz * lags_s) * np.hanning(_FILTER_TAPS)
        self._taps = taps / np.linalg.norm(taps)
        self._white = self._draw(_FILTER_TAPS)
        self._envelope = np.zeros(points + 1, np.complex128)
        self._phase = 0.0

    def start_frame(self, start_s: float, whole_turns: int) -> None:
        """Times now count from `start_s`, and turns from `whole_turns` later than they did."""
        self._phase = (self._phase + self._knock_out.centre * whole_turns) % 1
        if self._knock_out.kind == "chirp":
            rate_hz = self._knock_out.sweep_rate
            sweep = ((start_s + self._times_s) * rate_hz) % 1 - 0.5
            envelope = np.exp(1j * np.pi * self._span_hz / rate_hz * sweep**2)
        else:
            fresh = self._draw(len(self._times_s) - 1)
            self._white = np.concatenate([self._white[-_FILTER_TAPS:], fresh])
            envelope = np.convolve(self._white, self._taps, "valid")
        self._envelope = envelope * np.exp(1j * TAU * self._phase)

    def envelope(self, times_s: Doubles) -> NDArray[np.complex128]:
        return np.interp(times_s, self._times_s, self._envelope)

    def _draw(self, count: int) -> NDArray[np.complex128]:
        return self._rng.standard_normal(2 * count).view(np.complex128) * math.sqrt(0.5)
