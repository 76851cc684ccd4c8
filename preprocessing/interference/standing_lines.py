"""Tones too weak for one frame, which show as spikes in the mean of log(1 + power ÷ floor)."""

import math

import numpy as np

from preprocessing.arrays import Floats
from preprocessing.interference.band import Band, beam_allows
from preprocessing.kernels.jit import clear, f32, fast_log, kernel

_MEMORY_FRAMES = 64
_AVERAGED_FRAMES = 1.5 * _MEMORY_FRAMES  # as many as that running mean is worth
_SPIKE_SIGMAS = 6.0
# Of a spike's rise in one frame of random power: ÷ its shoulders, on noise, and on a strong band.
_SCATTER, _LEAST_SCATTER, _MOST_SCATTER = 0.7, 0.9, 2.6
_SHARPNESS = 1.7  # a spike rises this many times as much from its shoulders as they do
# The variance of log(1 + power) ÷ its mean is 0.3 to 0.4 for random power, until the variance
# levels off, and falls as a tone grows.
_RANDOM_RATIO, _RANDOM_VARIANCE = 0.33, 0.55


@kernel
def _hide_standing_lines(band: Band, history: Floats, frames: int) -> None:
    """Tones too weak for one frame show as spikes in the mean of log(1 + power)."""
    power, mean, variance, last = band.power, history[0], history[1], history[2]
    share = f32(1 / min(frames, _MEMORY_FRAMES))
    for k in range(len(power)):
        level = fast_log(f32(1) + power[k])
        # From successive differences, so that a tone which drifts into a bin is still steady.
        variance[k] += share * (f32(0.5 * (frames > 1)) * (level - last[k]) ** 2 - variance[k])
        mean[k] += share * (level - mean[k])
        last[k] = level
    significance = f32(_SPIKE_SIGMAS / math.sqrt(min(frames, _AVERAGED_FRAMES)))
    is_spike, spikes = np.empty(len(power) - 5, np.bool_), np.int32(0)
    for k in range(len(is_spike)):
        core, shoulder = mean[k + 2] + mean[k + 3], mean[k + 1] + mean[k + 4]
        rise, foot = core - shoulder, mean[k] + mean[k + 5]
        scatter = min(max(f32(_SCATTER) * shoulder, f32(_LEAST_SCATTER)), f32(_MOST_SCATTER))
        is_spike[k] = (rise > significance * scatter) & (rise > f32(_SHARPNESS) * (shoulder - foot))
        spikes = np.int32(spikes + is_spike[k])
    for k in range(len(is_spike) if spikes else 0):
        if is_spike[k]:
            top = k + 2 if mean[k + 2] > mean[k + 3] else k + 3
            is_random = variance[top] > min(_RANDOM_RATIO * mean[top], _RANDOM_VARIANCE)
            if not is_random and math.expm1(mean[top]) > beam_allows(band, top):
                clear(band.usable[k + 1 : k + 5])
