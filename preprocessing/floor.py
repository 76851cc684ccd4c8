"""The noise floor: its shape is learned over frames, its level taken from each frame.

floor[k] = exp(level + shape[k]). Both are found from blocks of neighbouring spectrum bins, in the
natural logarithm of the power.
"""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Doubles, Floats
from preprocessing.floor_shape import fit_shape, without_wide_sidebands
from preprocessing.kernels.jit import f32, fast_exp, fast_log, kernel
from preprocessing.kernels.state import State
from preprocessing.median import median
from preprocessing.settings import Acquisition
from preprocessing.skirts import Skirts

# The blocks.
_BLOCK_TUNE = 0.00625  # the width of one, unless it would then have too few samples
_BLOCK_SAMPLES = 8  # independent samples; with fewer, the log of their mean is far from Gaussian
_FEWEST_BLOCK_BINS = 2  # where Welch's segments give each bin many samples
_FEWEST_BLOCKS = 4  # in the band, and in half of the median's window
_MOST_BLOCKS = 100  # in half of the median's window, whose cost grows with it
_REPLAN_CHANGE = 0.1  # of f_rev, after which the window's length in blocks is worked out again

# A running median ignores what is narrower than its half window.
_HALF_WINDOW_TUNE = 0.125  # wider than a Schottky sideband
_HALF_WINDOW_TUNE_FOR_LINES = 0.04  # turn by turn, where the signal is a narrow line

# The learning.
_MEMORY_FRAMES = 64  # of the running mean of each block
_REFIT_FRAMES = 8  # between fits of the shape, which cost more than the rest
_LOW_SIGMAS = 4  # under the median, for a block of noise, whose log is skewed downward
_HIGH_SIGMAS = 3  # over the median, for a block of noise
_SIDEBAND_HEIGHT = 3  # times the highest noise; a run of blocks that rises so high is a sideband
_LEAST_NOISE_SHARE = 0.6  # of the blocks; with fewer at the floor, that has changed

_HIGHEST_POWER = 1e14  # times the floor; it keeps the square inside float32


class _Level(NamedTuple):
    log_power: float
    """Of the mean over the blocks that hold noise alone."""
    noise_share: float
    """Their share of all blocks."""


@kernel
def _log_block_means(power: Floats, gain: Floats, logs: Doubles) -> None:
    """logs[b] = log of the mean of power × gain over the bins of block b."""
    bins_per_block = len(power) / len(logs)
    means = np.empty(len(logs), f32)
    first = 0
    for b in range(len(logs)):
        stop = int((b + 1) * bins_per_block + 1e-6)
        block = power[first:stop]
        block_gain = gain[first:stop]
        total = f32(0)
        for k in range(len(block)):
            total += block[k] * block_gain[k]
        means[b] = total / f32(len(block)) + f32(1e-36)
        first = stop
    for b in range(len(logs)):
        logs[b] = fast_log(means[b])


@kernel
def _noise_level(logs: Doubles, sigma: float) -> _Level:
    """From the blocks' log powers, which noise alone scatters by `sigma`."""
    middle = median(logs)
    total = 0.0
    count = 0
    for b in range(len(logs)):
        if -_LOW_SIGMAS * sigma <= logs[b] - middle <= _HIGH_SIGMAS * sigma:
            total += float(fast_exp(f32(logs[b] - middle)))
            count += 1
    log_power = middle + math.log(max(total, 1e-9) / max(count, 1))
    return _Level(log_power=log_power, noise_share=count / len(logs))


@kernel
def _interpolate_gain(shape: Doubles, gain: Floats) -> None:
    """gain[k] = exp(−shape), with the shape a straight line between the blocks' middles."""
    bins_per_block = len(gain) / len(shape)
    first = 0
    for b in range(len(shape) - 1):
        is_last = b == len(shape) - 2
        stop = len(gain) if is_last else math.ceil((b + 1.5) * bins_per_block - 0.5)
        rise = shape[b + 1] - shape[b]
        start = f32(shape[b] + ((first + 0.5) / bins_per_block - 0.5 - b) * rise)
        slope = f32(rise / bins_per_block)
        part = gain[first:stop]
        for k in range(len(part)):
            part[k] = start + slope * f32(np.int32(k))
        first = stop
    for k in range(len(gain)):
        gain[k] = fast_exp(-gain[k])


class NoiseFloor(State):
    """Divides a power spectrum by its floor, which is fixed in Hz but for harmonics' skirts."""

    _samples_per_bin: float
    _learns_shape: bool
    _half_window_tune: float
    _first_fitted_tune: float
    _has_skirts: bool
    _skirts: Skirts

    _gain: Floats
    """For each bin: exp(−shape)."""
    _frames: int
    """Since the shape was last learned afresh."""

    # One value for each block. Only the first `_blocks` are in use.
    _mean_log: Doubles
    """The running mean of log power − level."""
    _shape: Doubles
    """The floor that was fitted to that."""
    _frame_log: Doubles
    """This frame's log power − shape."""

    # How the band is cut into blocks.
    _planned_resolution: float
    """The tune per bin that the following are for."""
    _blocks: int
    _first_fitted_block: int
    _half_window_blocks: int
    _block_sigma: float
    """Of one block's log power in one frame of noise."""

    def __init__(self, bins: int, samples_per_bin: float, acquisition: Acquisition) -> None:
        self._samples_per_bin = samples_per_bin
        self._learns_shape = acquisition.flatten_floor
        if acquisition.turn_by_turn:
            self._half_window_tune = _HALF_WINDOW_TUNE_FOR_LINES
            # Orbit filters leave a cliff in the masked tunes, which would drag the fit down.
            self._first_fitted_tune = acquisition.low_tune_mask
        else:
            self._half_window_tune = _HALF_WINDOW_TUNE
            self._first_fitted_tune = 0.0
        self._has_skirts = acquisition.flatten_floor and not acquisition.turn_by_turn
        self._skirts = Skirts(samples_per_bin, acquisition.low_tune_mask)
        self._gain = np.ones(bins, np.float32)
        most_blocks = bins // _FEWEST_BLOCK_BINS + _FEWEST_BLOCKS
        self._mean_log = np.zeros(most_blocks)
        self._shape = np.zeros(most_blocks)
        self._frame_log = np.zeros(most_blocks)
        self.reset()

    def reset(self) -> None:
        """Forget the shape, and how the band was cut into blocks."""
        self._frames = 0
        self._blocks = 0
        self._planned_resolution = math.inf
        self._gain.fill(1)
        self._mean_log.fill(0)
        self._shape.fill(0)
        self._skirts.reset()

    @kernel
    def forget_shape(self) -> None:
        """The next frame is taken as the first."""
        self._frames = 0

    @kernel
    def flatten(
        self, power: Floats, axis: tuple[float, float], wide_sideband: tuple[float, float]
    ) -> None:
        """Learn from `power`, and divide it in place by the floor, so that noise averages 1.

        Bin k lies at axis[0] + k × axis[1] times f_rev. `wide_sideband` is the tune and the reach
        of a sideband that could pass for the floor, or zeros.
        """
        first_harmonic, resolution = axis
        if not abs(resolution / self._planned_resolution - 1) < _REPLAN_CHANGE:
            self._plan_blocks(len(power), resolution)
        level = self._measure_level(power)
        if self._learns_shape:
            self._learn(level)
            if self._frames < _REFIT_FRAMES or self._frames % _REFIT_FRAMES == 0:
                last_harmonic = first_harmonic + len(power) * resolution
                self._refit(first_harmonic, last_harmonic, wide_sideband)
                level = self._measure_level(power)
        gain = self._gain
        scale = f32(math.exp(-level.log_power))
        for k in range(len(power)):
            power[k] = min(power[k] * gain[k] * scale, f32(_HIGHEST_POWER))
        if self._has_skirts:
            self._skirts.flatten(power, first_harmonic, resolution)

    @kernel
    def _plan_blocks(self, bins: int, resolution: float) -> None:
        """The blocks stay once they are cut, since what was learned belongs to them."""
        if not self._blocks:
            wanted_bins = max(
                _BLOCK_TUNE / resolution, _BLOCK_SAMPLES / self._samples_per_bin, _FEWEST_BLOCK_BINS
            )
            self._blocks = max(round(bins / wanted_bins), _FEWEST_BLOCKS)
        block_bins = bins / self._blocks
        block_tune = resolution * block_bins
        first_fitted = round(self._first_fitted_tune / block_tune)
        self._first_fitted_block = min(first_fitted, self._blocks - _FEWEST_BLOCKS)
        half_window = round(self._half_window_tune / block_tune)
        self._half_window_blocks = min(max(half_window, _FEWEST_BLOCKS), _MOST_BLOCKS)
        self._block_sigma = 1 / math.sqrt(block_bins * self._samples_per_bin)
        self._planned_resolution = resolution

    @kernel
    def _measure_level(self, power: Floats) -> _Level:
        """It also fills `_frame_log`."""
        frame_log = self._frame_log[: self._blocks]
        _log_block_means(power, self._gain, frame_log)
        return _noise_level(frame_log, self._block_sigma)

    @kernel
    def _learn(self, level: _Level) -> None:
        """Average this frame into `_mean_log`, but for runs of blocks that are a sideband."""
        has_changed = level.noise_share < _LEAST_NOISE_SHARE
        self._frames = 1 if has_changed else self._frames + 1
        memory = min(self._frames, _MEMORY_FRAMES)
        # A first frame is taken as it is. Later, an outlier counts only as the highest noise.
        highest_noise = math.inf if self._frames == 1 else _HIGH_SIGMAS * self._block_sigma
        mean_log = self._mean_log
        frame_log = self._frame_log[: self._blocks]
        start = 0
        while start < len(frame_log):
            stop = start
            height = 0.0
            while stop < len(frame_log) and frame_log[stop] - level.log_power > highest_noise:
                height = max(height, frame_log[stop] - level.log_power)
                stop += 1
            is_narrow = stop - start < self._half_window_blocks
            is_sideband = is_narrow and height > _SIDEBAND_HEIGHT * highest_noise
            stop = max(stop, start + 1)  # a block of noise is a run of its own
            if not is_sideband:
                for b in range(start, stop):
                    excess = min(frame_log[b] - level.log_power, highest_noise)
                    mean_log[b] += (self._shape[b] + excess - mean_log[b]) / memory
            start = stop

    @kernel
    def _refit(self, low: float, high: float, wide_sideband: tuple[float, float]) -> None:
        """Renew the shape and the gain of a band from `low` to `high` times f_rev."""
        tune, reach = wide_sideband
        mean_log = without_wide_sidebands(self._mean_log[: self._blocks], low, high, tune, reach)
        sigma = self._block_sigma / math.sqrt(min(self._frames, _MEMORY_FRAMES))
        shape = self._shape[: self._blocks]
        first = self._first_fitted_block
        fit_shape(mean_log[first:], self._half_window_blocks, sigma, shape[first:])
        for b in range(first):
            shape[b] = shape[first]
        _interpolate_gain(shape, self._gain)
