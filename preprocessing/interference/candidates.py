"""Which peaks of one frame look like tones. A strength is an energy ÷ the floor of one bin."""

import math

import numpy as np

from preprocessing.arrays import Floats
from preprocessing.interference.band import Band
from preprocessing.interference.sinusoid import FIT_BINS, SinusoidFit
from preprocessing.kernels.jit import f32, kernel

# Strengths ÷ the background. Noise fits a sinusoid of strength s about once in e^s bins.
CLEAR = 12
"""A weaker fit is no line at all."""
_UNMISTAKABLE = 19  # one frame is then evidence enough
_UNMISTAKABLE_SWEPT = 30  # more, since the sweep gives noise many more tries
_CLEAN = 60  # so strong a fit is clean on any background

# Before the fit.
_WORTH_FITTING = 7  # times the floor, in the highest bin
_PEAK_CONTRAST = 5  # times the bins around the core, in the highest bin
_CORE_CONTRAST = CLEAR + _PEAK_CONTRAST  # the same, summed over the core
_CORE_BINS = 3  # on each side of the peak
_SKIMMED_BINS = 64  # SIMD shows at once that most such stretches have no high bin

_RAISED_BACKGROUND = 1.6  # times the floor; noise seldom gives a fit more
_HIGH_BACKGROUND = 4.0  # times the floor; noise never does
_WIDEST_LINE_TUNE = 2.5e-4  # a sideband one bin wide fits a sinusoid too, where bins are wider

# A peak with much power near it may be one of a group of synchrotron satellites.
_GROUP_TUNE = 0.007  # how near
_FEWEST_GROUP_BINS = 8  # so that some bins lie outside the core
_MOST_GROUP_BINS = 200  # bounds the cost, where bins are fine
_GROUP_SHARE = 0.3  # of the peak's strength
_GROUP_SIGMAS = 3  # less power than this may be noise


@kernel
def _stands_out(power: Floats, k: int) -> bool:
    """A quick test that spares most peaks of noise and of sidebands the fit."""
    core = power[k]
    around = f32(0)
    for distance in range(1, FIT_BINS + 1):
        if distance > _CORE_BINS:
            around += power[k - distance] + power[k + distance]
        elif power[k] < power[k - distance] or power[k] <= power[k + distance]:
            return False
        else:
            core += power[k - distance] + power[k + distance]
    background = max(around / (2 * (FIT_BINS - _CORE_BINS)), f32(1))
    return bool(power[k] > _PEAK_CONTRAST * background and core > _CORE_CONTRAST * background)


@kernel
def next_candidate(power: Floats, start: int) -> int:
    """The first peak from bin `start` on that is worth a fit, or 0."""
    stop = len(power) - FIT_BINS
    for first in range(start, stop, _SKIMMED_BINS):
        block = power[first : min(first + _SKIMMED_BINS, stop)]
        high_bins = np.int32(0)
        for k in range(len(block)):
            high_bins = np.int32(high_bins + (block[k] >= f32(_WORTH_FITTING)))
        if not high_bins:
            continue
        for k in range(len(block)):
            if block[k] >= f32(_WORTH_FITTING) and _stands_out(power, first + k):
                return first + k
    return 0


@kernel
def stands_alone(band: Band, peak: int, fit: SinusoidFit) -> bool:
    """Whether there is little power over the floor near a peak, outside its own core."""
    inner = _CORE_BINS + 1 + int(abs(fit.sweep) / 2)
    outer = min(max(round(_GROUP_TUNE / band.resolution), _FEWEST_GROUP_BINS), _MOST_GROUP_BINS)
    nearby = 0.0
    for k in range(max(peak - outer, 0), min(peak + outer + 1, len(band.power))):
        is_outside_core = abs(k - peak) >= inner
        nearby += (band.power[k] - 1) * is_outside_core
    return nearby < max(_GROUP_SHARE * fit.strength, _GROUP_SIGMAS * math.sqrt(2 * outer))


@kernel
def fits_cleanly(fit: SinusoidFit, resolution: float) -> bool:
    """False for a strong sideband about a bin wide, which leaves much behind."""
    is_clean = fit.background < _HIGH_BACKGROUND or fit.strength > _CLEAN * fit.background
    return resolution < _WIDEST_LINE_TUNE or is_clean


@kernel
def is_unmistakable(fit: SinusoidFit) -> bool:
    """Whether a fit is too strong to be noise, or the speckle of a narrow sideband."""
    contrast = _UNMISTAKABLE_SWEPT if fit.sweep else _UNMISTAKABLE
    # On a raised background, speckle can mimic a line: ask for more.
    caution = min(max(fit.background / _RAISED_BACKGROUND, 1.0), _HIGH_BACKGROUND)
    return fit.strength > contrast * fit.background * caution
