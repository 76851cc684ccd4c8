"""A (q, v) grid filter that is told the truth about the signal: a yardstick, not a bound.

It shares neither the floor, the likelihood nor the tracker with the estimators that it judges.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike

from preprocessing.folding import folded
from preprocessing.settings import Acquisition
from schottky_tune.benchmark.baselines.band import Band

MAX_STEP = 9e-3
RESTART_CHANCE = 1e-6


class Oracle:
    """Whittle likelihood of a Gaussian sideband on white noise of unit variance.

    `velocity_noise` is the RMS change per frame of the tune's step.
    """

    def __init__(
        self,
        acquisition: Acquisition,
        f_rev_hz: float,
        width: float,
        snr_db: float,
        velocity_noise: float,
    ) -> None:
        self._band = Band(acquisition, f_rev_hz)
        self._searched = acquisition.searched_tunes
        self._bins = bins = acquisition.grid_bins
        reach = math.ceil(6 * width * 2 * bins)
        offsets = np.arange(-reach, reach + 1) / (2 * bins)
        height = 10 ** (snr_db / 10) * 0.5 / (math.sqrt(2 * math.pi) * width)
        profile = height * np.exp(-0.5 * (offsets / width) ** 2)
        self._gain, self._cost = profile / (1 + profile), np.log1p(profile)

        fastest = math.ceil(MAX_STEP * 2 * bins)
        steps = np.arange(-fastest, fastest + 1) / (2 * bins)
        mixing = np.exp(-0.5 * ((steps[:, None] - steps) / velocity_noise) ** 2) + 1e-15
        self._mixing = (mixing / mixing.sum(axis=0)).astype(np.float32)
        self._belief = np.full((steps.size, bins), 1 / (steps.size * bins), np.float32)
        padded = np.zeros((steps.size, bins + 2 * fastest), np.float32)
        self._mixed = padded[:, fastest:-fastest]
        # Each row starts one bin earlier than the last, which moves it by its own velocity.
        row, column = padded.strides
        self._moved = as_strided(
            padded[0, 2 * fastest :], (steps.size, bins), (row - column, column)
        )

    def __call__(self, samples: ArrayLike) -> float:
        band = self._band
        power = np.abs(band.transform(samples)) ** 2
        axis, bins = (band.harmonics[0], band.resolution), (self._bins, self._bins)
        spectrum = folded(power, axis, self._searched, bins)
        x, w = spectrum.x, spectrum.w
        evidence = np.correlate(x, self._gain, "same") - np.correlate(w, self._cost, "same")
        likelihood = np.exp(np.maximum(evidence - evidence.max(), -30))

        self._mixed[:] = self._mixing @ self._belief
        belief = self._moved + np.float32(RESTART_CHANCE / self._belief.size)
        marginal = belief.sum(axis=0) * likelihood
        self._belief = belief * (likelihood / marginal.sum()).astype(np.float32) + np.float32(1e-20)

        peak, reach = int(marginal.argmax()), self._gain.size // 2
        near = np.arange(max(peak - reach, 0), min(peak + reach + 1, self._bins))
        return float(np.average(near, weights=marginal[near]) / (2 * self._bins))
