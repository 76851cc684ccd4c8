"""The noise floor: its shape is learned over frames, its level taken from each frame."""

import math

import numpy as np

from preprocessing.folding import folded_tune
from preprocessing.jit import f32, fast_exp, kernel
from preprocessing.median import median
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Doubles, Floats

_BLOCK_TUNE = 0.00625
# A running median ignores what is narrower than its half window.
_HALF_WINDOW_TUNE, _HALF_WINDOW_FOR_LINES = 0.125, 0.04
_GENTLE, _STEEPEST_END = 0.3, 1.3  # in log power
_FAINT_TRAIL = 0.05  # what a weak sideband leaves in the history; it is no part of the floor
_MEMORY_FRAMES = 64
_REFIT_EVERY = 8
_ABUTMENT_BLOCKS = 3
_LOW_SIGMAS, _HIGH_SIGMAS = 4, 3  # the range of a block of noise, whose log is skewed downward
_SIDEBAND_LIMITS = 3  # a run of blocks that rises so many times as high is a sideband
_AGREEING = 0.6  # of the blocks; with fewer at the floor, that has changed
_BLOCK_SAMPLES, _FEWEST_BLOCKS, _MOST_BLOCKS = 8, 4, 100  # the last two in a half window
_REPLAN_CHANGE = 0.1  # of f_rev, after which the window's length in blocks is worked out again
_HIGHEST_POWER = 1e14  # keeps its square inside float32


@kernel
def _insert(ordered: Doubles, hole: int, value: float) -> None:
    """Put `value` into a sorted array in place of the entry at `hole`."""
    while hole > 0 and ordered[hole - 1] > value:
        ordered[hole] = ordered[hole - 1]
        hole -= 1
    while hole < len(ordered) - 1 and ordered[hole + 1] < value:
        ordered[hole] = ordered[hole + 1]
        hole += 1
    ordered[hole] = value


@kernel
def _end_value(end: float, neighbours: Doubles) -> float:
    """An end that rises too steeply for a floor is a sideband on its way in or out."""
    base = median(neighbours.astype(np.float32))
    return min(end, max(2 * (base + _STEEPEST_END) - end, base))


@kernel
def _running_median(values: Doubles, half: int) -> Doubles:
    """The ends are repeated, so that a floor sloping up to the band's edge is kept whole."""
    last = len(values) - 1
    before = _end_value(values[0], values[: 2 * half])
    after = _end_value(values[last], values[-2 * half :])
    ordered = np.full(2 * half + 1, before)
    medians = np.empty(len(values))
    for centre in range(-half, last + 1):
        leaving, hole = values[centre - half - 1] if centre > half else before, 0
        while ordered[hole] < leaving:
            hole += 1
        _insert(ordered, hole, values[centre + half] if centre + half <= last else after)
        if centre >= 0:
            medians[centre] = ordered[half]
    return medians


@kernel
def _running_line(values: Doubles, half: int) -> Doubles:
    """Local least-squares line: it smooths without flattening a slope at the ends."""
    fitted = np.empty(len(values))
    for centre in range(len(values)):
        first, stop = max(centre - half, 0), min(centre + half + 1, len(values))
        count, middle = stop - first, (first + stop - 1) / 2
        total, moment = 0.0, 0.0
        for i in range(first, stop):
            total += values[i]
            moment += values[i] * (i - middle)
        fitted[centre] = total / count + (centre - middle) * moment * 12 / (count**3 - count)
    return fitted


@kernel
def _follow_curvature(history: Doubles, half: int, shape: Doubles) -> None:
    """A median shaves the top off a resonant detector's floor; gentle residuals restore it."""
    gentle = np.empty(len(shape))
    for _ in range(2):
        for b in range(len(shape)):
            residual = history[b] - shape[b]
            gentle[b] = 0.0 if residual > 1 else min(max(residual, -_GENTLE), _GENTLE)
        for b in range(len(shape)):
            lift = 0.0
            for i in range(max(b - half + 1, 0), min(b + half, len(shape))):
                lift += gentle[i] * (half - abs(i - b)) / half**2
            shape[b] += lift**3 / (lift**2 + _FAINT_TRAIL**2)


@kernel
def _fit_shape(history: Doubles, half: int, noise: float, shape: Doubles) -> None:
    """A robust trend, plus what a second median finds beyond it and beyond the noise."""
    trend = _running_line(_running_median(history, half), half)
    for b in range(len(shape)):
        shape[b] = history[b] - trend[b]
    detail = _running_median(shape, half)
    for b in range(len(shape)):
        shape[b] = trend[b] + detail[b] ** 3 / (detail[b] ** 2 + (2 * noise) ** 2)
    _follow_curvature(history, max(half // 2, _FEWEST_BLOCKS - 1), shape)


@kernel
def _spread_over_bins(shape: Doubles, gain: Floats) -> None:
    blocks_per_bin = len(shape) / len(gain)
    for k in range(len(gain)):
        position = (k + 0.5) * blocks_per_bin - 0.5
        b = min(max(int(position), 0), len(shape) - 2)
        gain[k] = -(shape[b] + (position - b) * (shape[b + 1] - shape[b]))
    for k in range(len(gain)):
        gain[k] = fast_exp(gain[k])


@kernel
def _log_block_means(power: Floats, gain: Floats, logs: Doubles) -> None:
    for b in range(len(logs)):
        first, stop = b * len(power) // len(logs), (b + 1) * len(power) // len(logs)
        block, block_gain = power[first:stop], gain[first:stop]
        total = f32(0)
        for k in range(len(block)):
            total += block[k] * block_gain[k]
        logs[b] = math.log(total / len(block) + 1e-36)


@kernel
def _level(logs: Doubles, noise: float) -> tuple[float, float]:
    """Log of the mean power in the blocks that hold noise alone, and their share of all."""
    middle = median(logs.astype(np.float32))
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


@kernel
def _bridged(history: Doubles, beam: tuple[float, float, float, float]) -> Doubles:
    """With a straight line under each wide sideband, which a median would take for floor.

    `beam` is the band's two ends ÷ f_rev, the tune, and the sideband's reach.
    """
    (low, high, tune, reach), bridged, start = beam, history.copy(), 0
    for b in range(len(history) if reach else 0):
        if abs(folded_tune(low + (high - low) * (b + 0.5) / len(history)) - tune) > reach:
            if 0 < start < b:
                before = history[max(start - _ABUTMENT_BLOCKS, 0) : start].mean()
                rise = history[b : b + _ABUTMENT_BLOCKS].mean() - before
                for under in range(start, b):
                    line = before + rise * (under - start + 1) / (b - start + 1)
                    bridged[under] = line
            start = b + 1
    return bridged


@kernel
def _flatten(
    power: Floats,
    gain: Floats,
    history: Doubles,
    shape: Doubles,
    frames: int,
    blocks: tuple[int, int, float],
    beam: tuple[float, float, float, float],
) -> int:
    """Learn from `power` unless `half` is 0, divide it by the floor, and count the frame."""
    (first, half, noise), logs = blocks, np.empty(len(shape))
    _log_block_means(power, gain, logs)
    level, agreeing = _level(logs, noise)
    if half > 0:
        # A floor that no longer fits is learned afresh; else outliers count for little.
        frames = 1 if agreeing < _AGREEING else frames + 1
        memory = min(frames, _MEMORY_FRAMES)
        limit = math.inf if frames == 1 else _HIGH_SIGMAS * noise
        _learn(history, shape, logs, level, limit, half, memory)
        if frames < _REFIT_EVERY or frames % _REFIT_EVERY == 0:
            _fit_shape(
                _bridged(history, beam)[first:], half, noise / math.sqrt(memory), shape[first:]
            )
            shape[:first] = shape[first]
            _spread_over_bins(shape, gain)
            _log_block_means(power, gain, logs)
            level = _level(logs, noise)[0]
    scale = f32(math.exp(-level))
    for k in range(len(power)):
        power[k] = min(power[k] * gain[k] * scale, f32(_HIGHEST_POWER))
    return frames


class NoiseFloor:
    """Divides a power spectrum by its floor, which is fixed in absolute frequency."""

    def __init__(self, bins: int, samples_per_bin: float, acquisition: Acquisition) -> None:
        self._samples_per_bin, self._learn_shape = samples_per_bin, acquisition.flatten_floor
        self._half_window, self._first_fitted = _HALF_WINDOW_TUNE, 0.0
        if acquisition.turn_by_turn:
            # Orbit filters leave a cliff in the masked tunes, which would drag the fit down.
            self._half_window, self._first_fitted = (
                _HALF_WINDOW_FOR_LINES,
                acquisition.low_tune_mask,
            )
        self._gain = np.ones(bins, np.float32)
        self.reset()

    def reset(self) -> None:
        self._frames, self._resolution = 0, math.inf
        self._gain[:] = 1
        self._history = self._shape = np.zeros(0)

    def flatten(
        self, power: Floats, axis: tuple[float, float], wide_sideband: tuple[float, float]
    ) -> None:
        """In place, so that noise averages 1. Bin k lies at axis[0] + k × axis[1] times f_rev."""
        first_harmonic, resolution = axis
        if not abs(resolution / self._resolution - 1) < _REPLAN_CHANGE:
            self._plan(len(power), resolution)
        beam = first_harmonic, first_harmonic + len(power) * resolution, *wide_sideband
        self._frames = _flatten(
            power, self._gain, self._history, self._shape, self._frames, self._blocks, beam
        )

    def _plan(self, bins: int, resolution: float) -> None:
        if not len(self._shape):
            blocks = round(
                bins / max(_BLOCK_TUNE / resolution, _BLOCK_SAMPLES / self._samples_per_bin, 2)
            )
            self._history, self._shape = np.zeros((2, max(blocks, _FEWEST_BLOCKS)))
        block_bins = bins / len(self._shape)
        block_tune = resolution * block_bins
        first = min(round(self._first_fitted / block_tune), len(self._shape) - _FEWEST_BLOCKS)
        half = min(max(round(self._half_window / block_tune), _FEWEST_BLOCKS), _MOST_BLOCKS)
        half *= self._learn_shape
        self._blocks = first, half, 1 / math.sqrt(block_bins * self._samples_per_bin)
        self._resolution = resolution
