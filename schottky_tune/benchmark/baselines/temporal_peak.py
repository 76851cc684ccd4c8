"""T-PD, temporal peak detection: a reconstruction from its description, with constants of ours."""

import math

import numpy as np

from preprocessing.arrays import Doubles
from preprocessing.spectrum import Spectrum
from schottky_tune.benchmark.baselines.single_frame import smoothed_level

DECAY = 0.8
NEARNESS_SCALE = 0.01
STEP_VARIANCE = 2e-3**2
LEAST_NOISE_VARIANCE = 1e-3**2
NOISE_GAIN = 0.3


class _AdaptiveKalman:
    """A random walk, whose measurement noise follows the recent innovations."""

    def __init__(self) -> None:
        self.tune = math.nan
        self.noise = self._variance = LEAST_NOISE_VARIANCE

    def update(self, measured: float) -> None:
        if math.isnan(self.tune):
            self.tune = measured
        innovation = measured - self.tune
        self.noise += NOISE_GAIN * (innovation**2 + LEAST_NOISE_VARIANCE - self.noise)
        predicted = self._variance + STEP_VARIANCE
        gain = predicted / (predicted + min(self.noise, 4 * STEP_VARIANCE))
        self.tune += gain * innovation
        self._variance = (1 - gain) * predicted


class TemporalPeak:
    """Fuses the peak of an averaged spectrum with this frame's most plausible local maximum."""

    def __init__(self) -> None:
        self._average: Doubles | float = 0.0
        self._reference, self._candidate = _AdaptiveKalman(), _AdaptiveKalman()
        self._tune = math.nan

    def __call__(self, spectrum: Spectrum) -> float:
        level = smoothed_level(spectrum)
        self._average = DECAY * self._average + (1 - DECAY) * level
        reference = float(np.argmax(self._average) / (2 * level.size))
        self._reference.update(reference)
        self._candidate.update(
            self._best_maximum(level, reference if math.isnan(self._tune) else self._tune)
        )
        share = self._reference.noise / (self._reference.noise + self._candidate.noise)
        self._tune = share * self._candidate.tune + (1 - share) * self._reference.tune
        return self._tune

    @staticmethod
    def _best_maximum(level: Doubles, last_tune: float) -> float:
        inner = level[1:-1]
        maxima = np.flatnonzero((inner > level[:-2]) & (inner >= level[2:]) & (inner > 0)) + 1
        if not maxima.size:
            return last_tune
        tunes = maxima / (2 * level.size)
        nearness = 1 / (1 + ((tunes - last_tune) / NEARNESS_SCALE) ** 2)
        return float(tunes[np.argmax(level[maxima] / level[maxima].max() + 0.7 * nearness)])
