"""What one bin of a given spectrum is worth, from how the noise scatters.

The number of averages alone does not say. A window ties neighbouring bins together, overlapping or
running averages tie spectra together, and an average of logarithms scatters more than one of
powers. So all is measured: by differences between bins, which a smooth floor hardly changes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Doubles, Floats

_MEMORY_FRAMES = 64
_SPARSE_FRAMES = 4  # between later looks at single bins, which cost the most
_FIRST_BLOCK_BINS = 8  # a block is doubled until it is much longer than the window's lobe
_LOBES_PER_BLOCK = 3
_FEWEST_BLOCKS = 16  # in the band
_MOST_HIDDEN = 0.75  # of the band; with more, too few bins would be left to go by
_OUTLIER = 5.2  # times the median magnitude: 3.5 sigmas of a Gaussian
_BLOCK_VARIANCE_ERROR = 2.0  # relative, of the variance of n second differences, times √n
_CHANGE_SIGMAS = 4.0  # a frame that scatters so much more, or less, was averaged otherwise
_CAUTION_SIGMAS = 1.5  # by so much, the first frames' scatter is taken to be higher
_CORRELATION_SIGMAS = 3.0  # so much correlation between frames is put down to chance
_HIGHEST_CORRELATION = 0.99
_EDGE_LOSS = 0.53  # of a block's variance, per lobe ÷ block: power that its neighbours share
_MOST_SAMPLES = 100.0  # for a bin; beyond it, the floor's own error would pass for a sideband


def _is_noise(differences: Doubles, is_hidden: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """False for those that a line or a sideband's flank has made, and for the hidden ones."""
    is_used = ~is_hidden if is_hidden.mean() < _MOST_HIDDEN else np.ones_like(is_hidden)
    magnitudes = np.abs(differences)
    used = magnitudes[is_used]
    typical = np.partition(used, len(used) // 2)[len(used) // 2] or used.mean()
    return is_used & (magnitudes <= _OUTLIER * typical)


def _bin_variance(power: Doubles, is_hidden: NDArray[np.bool_], apart: int) -> float:
    """Of one bin ÷ its mean². For means of m powers, ((a − b) / (a + b))² averages 1 / (2m + 1)."""
    contrast = (power[apart:] - power[:-apart]) / (power[apart:] + power[:-apart] + 1e-300)
    contrast = contrast[_is_noise(contrast, is_hidden[apart:])]
    square = min(float(contrast @ contrast) / len(contrast), 0.9)
    return 2 * square / (1 - square) + 1e-9


def _block_differences(power: Doubles, is_hidden: NDArray[np.bool_], block_bins: int) -> Doubles:
    """Second differences of the blocks' log means, scaled to one's variance; NaN off the noise."""
    end = len(power) // block_bins * block_bins
    logs = np.log(power[:end].reshape(-1, block_bins) @ np.ones(block_bins) + 1e-300)
    differences = (2 * logs[1:-1] - logs[:-2] - logs[2:]) / math.sqrt(6)
    is_middle_hidden = is_hidden[block_bins // 2 : end : block_bins][1:-1]
    return np.where(_is_noise(differences, is_middle_hidden), differences, np.nan)


def _mean_product(first: Doubles, second: Doubles) -> float:
    products = first * second
    products = products[~np.isnan(products)]
    return float(products.sum() / max(len(products), 1))


class Scatter:
    """Learns one channel's noise. Read its properties only after an `add`."""

    def __init__(self, bins: int, given_averages: float | None) -> None:
        self._given_averages = given_averages or math.inf
        self._block_bins = min(_FIRST_BLOCK_BINS, bins // _FEWEST_BLOCKS)
        self._key = 0
        self._frames = 0
        self._bin_variance = 1.0
        self._block_variance = 1.0
        """Of a block's log mean."""
        self._covariance = 0.0
        """Of that, between successive frames."""
        self._differences = np.empty(0)

    @property
    def averages(self) -> float:
        """How many independent powers one bin is the mean of."""
        return min(1 / self._bin_variance, self._given_averages, _MOST_SAMPLES)

    @property
    def lobe_bins(self) -> float:
        """How many neighbouring bins hold one independent value: 1 unwindowed, 1.9 for Hann."""
        return max(self._summed_variance / self._bin_variance, 1.0)

    @property
    def novelty(self) -> float:
        """The share of a frame that is news: 1, unless successive ones have noise in common."""
        if self._frames < 2:
            return 1.0
        chance = _CORRELATION_SIGMAS / math.sqrt(len(self._differences) * self._averaged / 2)
        correlation = min(self._covariance / self._block_variance, _HIGHEST_CORRELATION)
        return (1 - correlation) / (1 + correlation) if correlation > min(chance, 0.5) else 1.0

    @property
    def samples_per_bin(self) -> float:
        """Independent samples that each bin adds to a sum over bins and frames."""
        caution = 1 + _CAUTION_SIGMAS * self._frame_error / math.sqrt(self._averaged)
        measured = 1 / (self._summed_variance * caution)
        return min(measured, self._given_averages, _MOST_SAMPLES) * self.novelty

    def add(self, given: Floats, is_hidden: NDArray[np.bool_], key: int) -> None:
        """Take in the bins that have a value, of the frame with this hash."""
        if key == self._key:  # a frozen spectrum says nothing new
            return
        self._key = key
        power = given.astype(np.float64)
        self._learn(power, is_hidden)
        most_block_bins = len(power) // _FEWEST_BLOCKS
        while self._block_bins < min(_LOBES_PER_BLOCK * self.lobe_bins, most_block_bins / 2):
            self._block_bins *= 2
            self._frames = 0
            self._learn(power, is_hidden)

    def _learn(self, power: Doubles, is_hidden: NDArray[np.bool_]) -> None:
        before = self._differences
        differences = _block_differences(power, is_hidden, self._block_bins)
        self._differences = differences
        variance = _mean_product(differences, differences) + 1e-12
        if abs(math.log(variance / self._block_variance)) > _CHANGE_SIGMAS * self._frame_error:
            self._frames = 0
        self._frames += 1
        share = 1 / self._averaged
        self._block_variance += share * (variance - self._block_variance)
        if self._frames < _MEMORY_FRAMES or self._frames % _SPARSE_FRAMES == 0:
            bin_variance = _bin_variance(power, is_hidden, self._block_bins)
            self._bin_variance += share * (bin_variance - self._bin_variance)
        if self._frames > 1 and len(before) == len(differences):
            share = 1 / min(self._frames - 1, _MEMORY_FRAMES)
            self._covariance += share * (_mean_product(differences, before) - self._covariance)

    @property
    def _averaged(self) -> int:
        return min(self._frames, _MEMORY_FRAMES)

    @property
    def _frame_error(self) -> float:
        """Relative, of the variance that one frame gives."""
        return _BLOCK_VARIANCE_ERROR / math.sqrt(len(self._differences))

    @property
    def _summed_variance(self) -> float:
        """A bin's relative covariance with itself and with all of its neighbours."""
        block_samples = 1 / self._block_variance + 0.5  # the variance of a gamma variable's log
        in_block = self._block_bins / block_samples
        lobe = max(in_block / self._bin_variance, 1.0)
        shared = _EDGE_LOSS * math.sqrt(lobe**2 - 1) / self._block_bins
        return in_block * (1 + min(2 * shared, 1.0))
