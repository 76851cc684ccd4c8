"""The noise floor: its shape is learned over frames, its level taken from each frame."""

import math

import numpy as np

from preprocessing.arrays import DoubleRows, Doubles, Floats
from preprocessing.floor_shape import (
    _BLOCK_SAMPLES,
    _FEWEST_BLOCKS,
    _MOST_BLOCKS,
    _bridged,
    _fit_shape,
)
from preprocessing.kernels.jit import f32, fast_exp, fast_log, kernel
from preprocessing.kernels.state import State
from preprocessing.median import median
from preprocessing.settings import Acquisition

_BLOCK_TUNE = 0.00625
# A running median ignores what is narrower than its half window.
_HALF_WINDOW_TUNE, _HALF_WINDOW_FOR_LINES = 0.125, 0.04
_MEMORY_FRAMES = 64
_REFIT_EVERY = 8
_LOW_SIGMAS, _HIGH_SIGMAS = 4, 3  # the range of a block of noise, whose log is skewed downward
_SIDEBAND_LIMITS = 3  # a run of blocks that rises so many times as high is a sideband
_AGREEING = 0.6  # of the blocks; with fewer at the floor, that has changed
_REPLAN_CHANGE = 0.1  # of f_rev, after which the window's length in blocks is worked out again
_HIGHEST_POWER = 1e14  # keeps its square inside float32


@kernel
def _spread_over_bins(shape: Doubles, gain: Floats) -> None:
    per_block, first = len(gain) / len(shape), 0
    for b in range(len(shape) - 1):  # from the middle of each block to that of the next
        stop = math.ceil((b + 1.5) * per_block - 0.5) if b < len(shape) - 2 else len(gain)
        rise, part = shape[b + 1] - shape[b], gain[first:stop]
        start, slope = (
            f32(shape[b] + ((first + 0.5) / per_block - 0.5 - b) * rise),
            f32(rise / per_block),
        )
        for k in range(len(part)):
            part[k] = start + slope * f32(np.int32(k))
        first = stop
    for k in range(len(gain)):
        gain[k] = fast_exp(-gain[k])


@kernel
def _log_block_means(power: Floats, gain: Floats, logs: Doubles) -> None:
    first, per_block, means = 0, len(power) / len(logs), np.empty(len(logs), f32)
    for b in range(len(logs)):
        stop = int((b + 1) * per_block + 1e-6)
        block, block_gain, total = power[first:stop], gain[first:stop], f32(0)
        for k in range(len(block)):
            total += block[k] * block_gain[k]
        means[b], first = total / f32(len(block)) + f32(1e-36), stop
    for b in range(len(logs)):
        logs[b] = fast_log(means[b])


@kernel
def _level(logs: Doubles, noise: float) -> tuple[float, float]:
    """Log of the mean power in the blocks that hold noise alone, and their share of all."""
    middle = median(logs)
    total, count = 0.0, 0
    for b in range(len(logs)):
        if -_LOW_SIGMAS * noise <= logs[b] - middle <= _HIGH_SIGMAS * noise:
            total += float(fast_exp(f32(logs[b] - middle)))
            count += 1
    return middle + math.log(max(total, 1e-9) / max(count, 1)), count / len(logs)


@kernel
def _learn(
    history: Doubles,
    shape: Doubles,
    logs: Doubles,
    level: float,
    limit: float,
    half: int,
    memory: int,
) -> None:
    """Average the blocks into `history`, but for runs that are plainly a sideband."""
    start = 0
    while start < len(logs):
        stop, top = start, 0.0
        while stop < len(logs) and logs[stop] - level > limit:
            stop, top = stop + 1, max(top, logs[stop] - level)
        is_sideband = top > _SIDEBAND_LIMITS * limit and stop - start < half
        stop = max(stop, start + 1)
        for b in range(stop if is_sideband else start, stop):
            history[b] += (shape[b] + min(logs[b] - level, limit) - history[b]) / memory
        start = stop


class NoiseFloor(State):
    """Divides a power spectrum by its floor, which is fixed in absolute frequency."""

    _samples_per_bin: float
    _learns_shape: bool
    _half_window: float
    _first_fitted: float
    _gain: Floats
    _room: DoubleRows
    """For each block: the mean of its log power, the fitted shape, and this frame's log power."""
    _frames: int
    # The plan, and the resolution that it is for.
    _blocks: int
    _first: int
    _half: int
    _noise: float
    _resolution: float

    def __init__(self, bins: int, samples_per_bin: float, acquisition: Acquisition) -> None:
        self._samples_per_bin, self._learns_shape = samples_per_bin, acquisition.flatten_floor
        self._half_window, self._first_fitted = _HALF_WINDOW_TUNE, 0.0
        if acquisition.turn_by_turn:
            # Orbit filters leave a cliff in the masked tunes, which would drag the fit down.
            self._half_window, self._first_fitted = (
                _HALF_WINDOW_FOR_LINES,
                acquisition.low_tune_mask,
            )
        self._gain, self._room = (
            np.ones(bins, np.float32),
            np.zeros((3, bins // 2 + _FEWEST_BLOCKS)),
        )
        self.reset()

    def reset(self) -> None:
        self._frames, self._blocks, self._resolution = 0, 0, math.inf
        self._gain.fill(1)
        self._room.fill(0)

    @kernel
    def flatten(
        self, power: Floats, axis: tuple[float, float], wide_sideband: tuple[float, float]
    ) -> None:
        """In place, so that noise averages 1. Bin k lies at axis[0] + k × axis[1] times f_rev."""
        first_harmonic, resolution = axis
        if not abs(resolution / self._resolution - 1) < _REPLAN_CHANGE:
            self._plan(len(power), resolution)
        gain, noise, blocks = self._gain, self._noise, self._blocks
        history, shape, logs = (
            self._room[0, :blocks],
            self._room[1, :blocks],
            self._room[2, :blocks],
        )
        _log_block_means(power, gain, logs)
        level, agreeing = _level(logs, noise)
        if self._learns_shape:
            # A floor that no longer fits is learned afresh; else outliers count for little.
            self._frames = frames = 1 if agreeing < _AGREEING else self._frames + 1
            memory, first = min(frames, _MEMORY_FRAMES), self._first
            limit = math.inf if frames == 1 else _HIGH_SIGMAS * noise
            _learn(history, shape, logs, level, limit, self._half, memory)
            if frames < _REFIT_EVERY or frames % _REFIT_EVERY == 0:
                ends = first_harmonic, first_harmonic + len(power) * resolution
                bridged = _bridged(history, ends, wide_sideband)
                _fit_shape(bridged[first:], self._half, noise / math.sqrt(memory), shape[first:])
                for b in range(first):
                    shape[b] = shape[first]
                _spread_over_bins(shape, gain)
                _log_block_means(power, gain, logs)
                level = _level(logs, noise)[0]
        scale = f32(math.exp(-level))
        for k in range(len(power)):
            power[k] = min(power[k] * gain[k] * scale, f32(_HIGHEST_POWER))

    @kernel
    def _plan(self, bins: int, resolution: float) -> None:
        if not self._blocks:
            length = max(_BLOCK_TUNE / resolution, _BLOCK_SAMPLES / self._samples_per_bin, 2.0)
            self._blocks = max(round(bins / length), _FEWEST_BLOCKS)
        block_bins = bins / self._blocks
        block_tune = resolution * block_bins
        self._first = min(round(self._first_fitted / block_tune), self._blocks - _FEWEST_BLOCKS)
        self._half = min(max(round(self._half_window / block_tune), _FEWEST_BLOCKS), _MOST_BLOCKS)
        self._noise, self._resolution = (
            1 / math.sqrt(block_bins * self._samples_per_bin),
            resolution,
        )
