"""The recent stretches, joined into each line's amplitude."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from estimators.ripple.fit import Powers, fit_stretch
from estimators.ripple.lines import Lines, Unmeasured
from estimators.ripple.recorder import LONGEST_STRETCH_S, Stretch
from preprocessing.arrays import Doubles
from preprocessing.settings import Acquisition

_SCALE_SIGMA = 0.005  # of an amplitude: how well the frames' response to a line is known


class Ripple(NamedTuple):
    """The tune's ripple. Each array has a value for each harmonic of the mains up to 1.2 kHz."""

    frequency: Doubles
    """Nominal, in Hz."""
    amplitude: Doubles
    """Peak, in tune; NaN where there is a reason."""
    sigma: Doubles
    reasons: tuple[Unmeasured, ...]
    """Empty where the line is measured."""
    frames: int
    """Whose tunes it rests on."""
    y: "Ripple | None" = None
    """With both planes, that of y; the other fields are then those of x."""


class _Fitted(NamedTuple):
    periods: int
    powers: Powers | None


class RippleMeter:
    """Give it each of one plane's stretches, in order. It runs no kernel, so any thread will do."""

    def __init__(self, acquisition: Acquisition, mains_hz: float = 50.0) -> None:
        self._acquisition = acquisition
        self._lines = Lines(acquisition, mains_hz)
        self._recent: deque[_Fitted] = deque()
        self._periods = 0
        """Of those stretches."""

    def add(self, stretch: Stretch) -> Ripple:
        """`include`, and then `result`."""
        self.include(stretch)
        return self.result()

    def include(self, stretch: Stretch) -> None:
        """Fit it, and drop the stretches that lie more than half outside `ripple_time`."""
        if stretch.forgets:
            self._lines = Lines(self._acquisition, stretch.mains_hz)
            self._recent.clear()
            self._periods = 0
        recent = self._recent
        recent.append(_Fitted(len(stretch.tunes), fit_stretch(stretch, self._lines)))
        self._periods += len(stretch.tunes)
        wanted = stretch.ripple_time_s * self._lines.frame_rate_hz
        while len(recent) > 1 and self._periods - recent[0].periods / 2 > wanted:
            self._periods -= recent.popleft().periods

    def result(self) -> Ripple:
        """The ripple in the stretches that are held."""
        lines = self._lines
        stretches = [fitted.powers for fitted in self._recent if fitted.powers is not None]
        amplitude, sigma = _joined(stretches, len(lines.frequencies_hz))
        obstacles = lines.obstacles(lines.response(), offset_hz=0.0, duration_s=LONGEST_STRETCH_S)
        if stretches:  # a shorter one parts fewer lines
            obstacles = stretches[-1].obstacles
        reasons = tuple(
            (obstacle or Unmeasured.FEW_FRAMES) if math.isnan(value) else Unmeasured.NONE
            for value, obstacle in zip(amplitude, obstacles, strict=True)
        )
        frames = sum(powers.frames for powers in stretches)
        return Ripple(lines.frequencies_hz, amplitude, sigma, reasons, frames)


def _joined(stretches: list[Powers], lines: int) -> tuple[Doubles, Doubles]:
    """Amplitudes and sigmas. Powers are averaged, since the phases of stretches are not related."""
    # Each of these is (stretches, lines).
    weights = np.array([each.weight for each in stretches]).reshape(-1, lines)
    powers = np.array([each.power for each in stretches]).reshape(-1, lines)
    variances = np.array([each.variance for each in stretches]).reshape(-1, lines)
    modes = np.array([each.modes for each in stretches]).reshape(-1, lines)

    totals = weights.sum(axis=0)
    totals[totals == 0] = np.nan
    power = np.maximum((weights * powers).sum(axis=0) / totals, 0)
    variance = (weights**2 * variances).sum(axis=0) / totals**2
    noise_variance = (weights**2 * modes * variances**2).sum(axis=0) / totals**2
    power_sigma = 2 * np.sqrt(power * variance + noise_variance)
    amplitude = np.sqrt(power)
    return amplitude, np.hypot(_sigma_of_root(power, power_sigma), _SCALE_SIGMA * amplitude)


def _sigma_of_root(power: Doubles, sigma: Doubles) -> Doubles:
    """How far the root of a power may be off. Unlike sigma ÷ 2√power, it holds down to 0."""
    upward = np.sqrt(power + sigma) - np.sqrt(power)
    downward = np.sqrt(power) - np.sqrt(np.maximum(power - sigma, 0))
    return np.maximum(upward, downward)
