"""Tones in a given spectrum. Without phases none can be subtracted, so each is hidden.

A spike is a peak as narrow as the window's lobe: `apart` bins away, on its shoulders, little is
left of it. One frame shows the strong and the drifting ones, and a running mean the weak ones.
"""

import math

import numpy as np
import scipy.special
from numpy.typing import NDArray

from preprocessing.arrays import Floats
from preprocessing.folding import folded_tune
from preprocessing.given_spectra.scatter import Scatter
from preprocessing.spectrum import MAX_SIDES, Advice, Spectrum

_CHANCE = 1e-7  # that noise reaches a spike's height in one bin of one frame
_SHARPNESS = 8.0  # a spike is so many times as high as its shoulders; a tone, 13 or more
_SHOULDER_SIGMAS = 2.0  # that noise may add to those
_MOST_SPIKES = 64  # of each kind in a frame, the highest first

# A peak with much power near it may be one of a bunch's satellites.
_GROUP_TUNE = 0.007  # how near
_GROUP_SHARE = 0.3  # of its strength, in one frame
_GROUP_SIGMAS = 3.0  # less power than this may be noise
_NEIGHBOUR_SHARE = 0.1  # of its height, in another spike of the running mean
_NEIGHBOUR_SIGMAS = 4.0

_MEMORY_FRAMES = 32  # of the running mean
_SEARCH_FRAMES = 4  # between searches of it, once it is full and so changes slowly
_STANDING_SIGMAS = 5.5  # high, since every bin of every frame is a try
_STEADY = 0.25  # of the variance of a random power's log; a line that varies less is a tone
_SKIRT_SIGMAS = 1.5  # a stretch that is so far over the floor is still a line's skirt
_SKIRT_MARGIN = 2.0  # times a skirt's visible length; an unwindowed one falls to a ninth over it
_WIDEST_MARGIN = 30  # times `apart`; the stretches of a longer skirt are long enough to show it


def _shifted_mean(values: NDArray, apart: int) -> NDArray:
    """Of the two bins that lie `apart` on either side. At the band's ends the inner one serves."""
    padded = np.concatenate((values[apart:0:-1], values, values[-2 : -apart - 2 : -1]))
    return (padded[: len(values)] + padded[2 * apart :]) / 2


def _around(centre: int, reach: int) -> slice:
    return slice(max(centre - reach, 0), centre + reach + 1)


def _peaks(values: NDArray, is_candidate: NDArray[np.bool_], apart: int) -> list[int]:
    """The candidates that are the highest within `apart` bins."""
    bins = np.flatnonzero(is_candidate)
    highest_first = bins[np.argsort(-values[bins])][: _MOST_SPIKES * apart]
    return [k for k in highest_first.tolist() if values[k] >= values[_around(k, apart)].max()]


def _strongest_beam_line(spectrum: Spectrum, advice: Advice, k: int) -> float:
    """The greatest strength that a line of the beam itself may have at a bin."""
    if not advice.has_lines:
        return 0.0
    harmonic = spectrum.first_harmonic + k * spectrum.resolution
    strengths = advice.beam_lines[math.floor(2 * harmonic) % MAX_SIDES]
    tune_bin = round(folded_tune(harmonic) * 2 * len(strengths))
    return float(strengths[min(tune_bin, len(strengths) - 1)])


class SpikeFinder:
    """Hides the tones in one plane's flattened spectrum, and leaves the beam's own lines in."""

    def __init__(self, bins: int) -> None:
        self.count = 0
        """How many the last frame had."""
        self._frames = 0
        self._standing: list[int] = []
        # Of each bin's log power: the running mean and variance, and the last value.
        self._mean = np.zeros(bins, np.float32)
        self._variance = np.zeros(bins, np.float32)
        self._last = np.zeros(bins, np.float32)

    def hide(self, spectrum: Spectrum, scatter: Scatter, advice: Advice) -> None:
        """Zero the spectrum's weight under each spike and its skirts."""
        if not spectrum.repeat:
            self._learn(spectrum.power, scatter.averages)
        apart = min(max(round(scatter.lobe_bins), 2), len(spectrum.power) // 8)
        group_bins = max(round(_GROUP_TUNE / spectrum.resolution), 4 * apart)
        spikes = {
            k
            for k in _lone_spikes(spectrum.power, scatter, apart, group_bins)
            if spectrum.power[k] > _strongest_beam_line(spectrum, advice, k)
        }
        if self._frames < _MEMORY_FRAMES or self._frames % _SEARCH_FRAMES == 0:
            self._standing = self._standing_spikes(scatter, apart, group_bins)
        spikes |= {
            k
            for k in self._standing
            if _strongest_beam_line(spectrum, advice, k) < math.inf  # a bunch's central satellite
        }
        for k in spikes:
            first = k - _skirt_bins(spectrum.power[k::-1], scatter, apart)
            last = k + _skirt_bins(spectrum.power[k:], scatter, apart)
            spectrum.weight[max(first, 0) : last + 1] = 0
        self.count = len(spikes)

    def _learn(self, power: Floats, averages: float) -> None:
        level = np.log(np.maximum(power, np.float32(0.01 / averages)))  # a 0 has no logarithm
        self._frames += 1
        share = 1 / min(self._frames, _MEMORY_FRAMES)
        # From successive differences, so that a tone which drifts into a bin is still steady.
        square = (level - self._last) ** 2 / 2 if self._frames > 1 else 1 / averages
        self._variance += share * (square - self._variance)
        self._mean += share * (level - self._mean)
        self._last = level

    def _standing_spikes(self, scatter: Scatter, apart: int, group_bins: int) -> list[int]:
        """Those of the running mean, on the floor or on a sideband, but for satellites."""
        mean = self._mean
        random_variance = float(scipy.special.zeta(2, scatter.averages))  # of a log power
        frames = max(min(self._frames, 1.5 * _MEMORY_FRAMES) * scatter.novelty, 1)
        sigma = math.sqrt(1.5 * random_variance / frames)  # of a rise over two shoulders
        shoulders = _shifted_mean(mean, apart)
        rise = mean - shoulders
        # In few frames a bin's log can lie far under the floor, but not far over it.
        is_raised = mean > sigma * _GROUP_SIGMAS - random_variance / 2
        spikes = np.array(_peaks(mean, is_raised & (rise > _NEIGHBOUR_SIGMAS * sigma), apart), int)
        if not len(spikes):
            return []
        feet = np.exp(_shifted_mean(mean, 2 * apart)[spikes])
        heights = np.exp(mean[spikes]) - feet
        least_shoulders = np.exp(shoulders[spikes] - _SHOULDER_SIGMAS * sigma / 2) - feet
        is_sharp = heights > _SHARPNESS * least_shoulders
        is_near = np.abs(spikes[:, None] - spikes) <= group_bins
        is_comparable = heights > _NEIGHBOUR_SHARE * heights[:, None]
        is_alone = (is_near & is_comparable).sum(axis=1) <= 1  # each is its own neighbour
        is_steady = self._variance[spikes] < _STEADY * random_variance * scatter.novelty
        is_significant = rise[spikes] > _STANDING_SIGMAS * sigma
        return list(spikes[is_significant & is_sharp & (is_alone | is_steady)].tolist())


def _lone_spikes(power: Floats, scatter: Scatter, apart: int, group_bins: int) -> list[int]:
    """Those of one frame, with little power over the floor near them."""
    averages = scatter.averages
    least_height = scipy.special.gammainccinv(averages, _CHANCE) / averages
    is_high = power > least_height
    if not is_high.any():
        return []
    least_shoulders = _shifted_mean(power, apart) - 1 - _SHOULDER_SIGMAS / math.sqrt(averages)
    is_sharp = power - 1 > _SHARPNESS * least_shoulders
    group_noise = _GROUP_SIGMAS * math.sqrt(2 * group_bins * scatter.lobe_bins / averages)
    spikes = []
    for k in _peaks(power, is_high & is_sharp, apart):
        strength = (power[_around(k, apart)] - 1).sum()
        nearby = (power[_around(k, group_bins)] - 1).sum() - strength
        if nearby < max(_GROUP_SHARE * strength, group_noise):
            spikes.append(k)
    return spikes


def _skirt_bins(power: Floats, scatter: Scatter, apart: int) -> int:
    """How far a line at `power[0]` spoils the bins that follow."""
    reach = apart - 1
    while reach + 2 * apart < len(power):
        stretch = power[reach + 1 : reach + 1 + max(2 * apart, reach // 2)]
        noise = _SKIRT_SIGMAS * math.sqrt(scatter.lobe_bins / scatter.averages / len(stretch))
        unwindowed = power[0] * (apart / 2 / (reach + 1)) ** 2  # no skirt is higher than that
        if not noise < stretch.mean() - 1 < unwindowed:
            break
        reach += len(stretch) // 2
    # What one frame no longer shows of a skirt would still add up over several.
    skirt = reach - (apart - 1)
    return reach + min(round(_SKIRT_MARGIN * skirt), _WIDEST_MARGIN * apart)
