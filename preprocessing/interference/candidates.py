"""Which peaks of one frame look like tones. A strength is an energy ÷ the floor of one bin."""

import math

import numpy as np

from preprocessing.arrays import Floats
from preprocessing.interference.band import (
    _CORE_BINS,
    Band,
)
from preprocessing.interference.sinusoid import FIT_BINS
from preprocessing.kernels.jit import f32, kernel

_RAISED = (1.6, 4.0)  # backgrounds that noise seldom gives a fit, and that it never does
# Strength over the background. Noise fits a sinusoid of strength s about once in e^s bins.
_WORTH_FITTING, _CLEAR, _UNMISTAKABLE, _UNMISTAKABLE_SWEPT = 7, 12, 19, 30
_STANDS_OUT = 5
_SKIMMED_BINS = 64  # SIMD shows at once that most such stretches have no high bin
_WIDEST_LINE_TUNE = 2.5e-4  # a sideband one bin wide fits a sinusoid too, where bins are wider
_GROUP_TUNE, _GROUP_SHARE = 0.007, 0.3  # with this much power this near, it may be a satellite
_GROUP_BINS, _GROUP_SIGMAS = (8, 200), 3


@kernel
def _stands_out(power: Floats, k: int) -> bool:
    """A quick test that spares most peaks of noise and of sidebands the fit."""
    core, around = power[k], f32(0)
    for distance in range(1, FIT_BINS + 1):
        if distance > _CORE_BINS:
            around += power[k - distance] + power[k + distance]
        elif power[k] < power[k - distance] or power[k] <= power[k + distance]:
            return False
        else:
            core += power[k - distance] + power[k + distance]
    background = max(around / (2 * (FIT_BINS - _CORE_BINS)), f32(1))
    return bool(power[k] > _STANDS_OUT * background and core > (_CLEAR + _STANDS_OUT) * background)


@kernel
def _next_candidate(power: Floats, start: int) -> int:
    """The first peak from `start` on that is worth a fit, or 0."""
    stop = len(power) - FIT_BINS
    for first in range(start, stop, _SKIMMED_BINS):
        block, high = power[first : min(first + _SKIMMED_BINS, stop)], np.int32(0)
        for k in range(len(block)):
            high = np.int32(high + (block[k] >= f32(_WORTH_FITTING)))
        for k in range(len(block) if high else 0):
            if block[k] >= f32(_WORTH_FITTING) and _stands_out(power, first + k):
                return first + k
    return 0


@kernel
def _is_alone(band: Band, peak: int, sweep: float, strength: float) -> bool:
    inner = _CORE_BINS + 1 + int(abs(sweep) / 2)
    outer = min(max(round(_GROUP_TUNE / band.resolution), _GROUP_BINS[0]), _GROUP_BINS[1])
    nearby = 0.0
    for k in range(max(peak - outer, 0), min(peak + outer + 1, len(band.power))):
        nearby += (band.power[k] - 1) * (abs(k - peak) >= inner)
    return nearby < max(_GROUP_SHARE * strength, _GROUP_SIGMAS * math.sqrt(2 * outer))


@kernel
def _fits_cleanly(strength: float, background: float, resolution: float) -> bool:
    """A strong sideband about a bin wide leaves much behind."""
    is_clean = background < _RAISED[1] or strength > _STANDS_OUT * _CLEAR * background
    return resolution < _WIDEST_LINE_TUNE or is_clean
