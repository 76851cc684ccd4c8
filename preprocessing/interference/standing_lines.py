"""Tones too weak for one frame, which show as spikes in the mean of log(1 + power ÷ floor).

A spike is sought in each six neighbouring bins: foot, shoulder, core, core, shoulder, foot.
"""

import math

import numpy as np

from preprocessing.arrays import Floats
from preprocessing.interference.band import Band, strongest_beam_line
from preprocessing.kernels.jit import clear, f32, fast_log, kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State

_MEMORY_FRAMES = 64
_AVERAGED_FRAMES = 1.5 * _MEMORY_FRAMES  # a plain mean of so many is as quiet as that running one
_SPIKE_SIGMAS = 6.0  # high, since every bin of every frame is a try
_SHARPNESS = 1.7  # a spike rises this many times as much from its shoulders as they do

# The scatter of the core's rise over the shoulders, in one frame of random power.
_SCATTER_PER_SHOULDER = 0.7  # it grows with the shoulders' level
_LEAST_SCATTER = 0.9  # on noise
_MOST_SCATTER = 2.6  # on a strong band

# The variance of log(1 + power) tells random power from a tone, for which it falls as that grows.
_RANDOM_VARIANCE_PER_MEAN = 0.33  # random power has 0.3 to 0.4
_RANDOM_VARIANCE = 0.55  # where the mean is so high that the variance has levelled off


class StandingLines(State):
    """For each bin, the running statistics of log(1 + power ÷ floor)."""

    _mean: Floats
    _variance: Floats
    _last: Floats
    _frames: int

    def __init__(self, bins: int) -> None:
        self._mean = aligned_zeros(bins)
        self._variance = aligned_zeros(bins)
        self._last = aligned_zeros(bins)

    def reset(self) -> None:
        """Forget all frames."""
        self._frames = 0
        self._mean.fill(0)
        self._variance.fill(0)
        self._last.fill(0)

    @kernel
    def add(self, power: Floats) -> None:
        """Take in one frame's power ÷ floor."""
        self._frames += 1
        mean = self._mean
        variance = self._variance
        last = self._last
        share = f32(1 / min(self._frames, _MEMORY_FRAMES))
        # From successive differences, so that a tone which drifts into a bin is still steady.
        variance_per_square = f32(0.5 if self._frames > 1 else 0.0)
        for k in range(len(power)):
            level = fast_log(f32(1) + power[k])
            variance[k] += share * (variance_per_square * (level - last[k]) ** 2 - variance[k])
            mean[k] += share * (level - mean[k])
            last[k] = level

    @kernel
    def hide(self, band: Band) -> None:
        """Zero the band's weight at each steady spike that is too strong to be the beam's."""
        mean = self._mean
        significance = f32(_SPIKE_SIGMAS / math.sqrt(min(self._frames, _AVERAGED_FRAMES)))
        is_spike = np.empty(len(mean) - 5, np.bool_)
        spikes = np.int32(0)
        for k in range(len(is_spike)):  # without a branch, so that it uses SIMD
            core = mean[k + 2] + mean[k + 3]
            shoulder = mean[k + 1] + mean[k + 4]
            foot = mean[k] + mean[k + 5]
            rise = core - shoulder
            scatter = f32(_SCATTER_PER_SHOULDER) * shoulder
            scatter = min(max(scatter, f32(_LEAST_SCATTER)), f32(_MOST_SCATTER))
            is_significant = rise > significance * scatter
            is_sharp = rise > f32(_SHARPNESS) * (shoulder - foot)
            is_spike[k] = is_significant & is_sharp
            spikes = np.int32(spikes + is_spike[k])
        if not spikes:
            return
        for k in range(len(is_spike)):
            if is_spike[k]:
                top = k + 2 if mean[k + 2] > mean[k + 3] else k + 3
                random_variance = min(_RANDOM_VARIANCE_PER_MEAN * mean[top], _RANDOM_VARIANCE)
                is_random = self._variance[top] > random_variance
                beam_line = strongest_beam_line(band, top, is_steady=True)
                if not is_random and math.expm1(mean[top]) > beam_line:
                    clear(band.weight[k + 1 : k + 5])
