"""The noise floor: its shape is learned over frames, its level taken from each frame."""

import math

import numpy as np

from preprocessing.arrays import DoubleRows, Doubles, Floats
from preprocessing.correlation import add_correlation
from preprocessing.folding import folded_tune
from preprocessing.kernels.jit import f32, fast_exp, fast_log, kernel
from preprocessing.kernels.lanes import LANES, larger, load, smaller, store, where_less
from preprocessing.kernels.state import State
from preprocessing.median import median
from preprocessing.settings import Acquisition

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
def _exchange(ordered: Floats, rest: Floats, leaving: np.float32, coming: np.float32) -> None:
    """In a sorted row that ends with infinities. `rest` is scratch that starts with −inf."""
    for k in range(0, len(ordered) - LANES, LANES):
        here, above = load(ordered, k), load(ordered, k + 1)
        store(rest, k + 1, where_less(here, leaving, here, above))
    for k in range(0, len(ordered) - LANES, LANES):
        store(ordered, k, larger(load(rest, k), smaller(load(rest, k + 1), coming)))


@kernel
def _end_value(end: float, neighbours: Doubles) -> float:
    """An end that rises too steeply for a floor is a sideband on its way in or out."""
    base = median(neighbours)
    return min(end, max(2 * (base + _STEEPEST_END) - end, base))


@kernel
def _running_median(values: Doubles, half: int) -> Doubles:
    """The ends are repeated, so that a floor sloping up to the band's edge is kept whole."""
    last = len(values) - 1
    before = _end_value(values[0], values[: 2 * half])
    after = _end_value(values[last], values[-2 * half :])
    size = LANES * (2 * half // LANES + 2)
    ordered, rest, medians = np.empty(size, f32), np.empty(size, f32), np.empty(len(values))
    for k in range(size):
        ordered[k], rest[k] = before if k <= 2 * half else np.inf, -np.inf
    for centre in range(-half, last + 1):
        leaving = values[centre - half - 1] if centre > half else before
        coming = values[centre + half] if centre + half <= last else after
        _exchange(ordered, rest, f32(leaving), f32(coming))
        if centre >= 0:
            medians[centre] = ordered[half]
    return medians


@kernel
def _running_line(values: Doubles, half: int) -> Doubles:
    """Local least-squares line: it smooths without flattening a slope at the ends."""
    fitted, total, moment, first, stop = np.empty(len(values)), 0.0, 0.0, 0, 0
    for centre in range(len(values)):
        while stop < min(centre + half + 1, len(values)):
            total, moment, stop = total + values[stop], moment + values[stop] * stop, stop + 1
        if first < centre - half:
            total, moment, first = total - values[first], moment - values[first] * first, first + 1
        count, middle = stop - first, (first + stop - 1) / 2
        slope = (moment - middle * total) * 12 / (count**3 - count)
        fitted[centre] = total / count + (centre - middle) * slope
    return fitted


@kernel
def _follow_curvature(history: Doubles, half: int, shape: Doubles) -> None:
    """A median shaves the top off a resonant detector's floor; gentle residuals restore it."""
    gentle, triangle = np.zeros(len(shape) + 2 * half, f32), np.empty(half, f32)
    for j in range(half):
        triangle[j] = (j + 1 if j < half - 1 else half / 2) / half**2
    for _ in range(2):
        for b in range(len(shape)):
            residual = history[b] - shape[b]
            gentle[half - 1 + b] = 0.0 if residual > 1 else min(max(residual, -_GENTLE), _GENTLE)
        lifts = np.zeros(len(shape), f32)
        add_correlation(gentle, triangle, lifts)
        for b in range(len(shape)):
            shape[b] += lifts[b] ** 3 / (lifts[b] ** 2 + _FAINT_TRAIL**2)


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


@kernel
def _mean(values: Doubles) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


@kernel
def _bridged(history: Doubles, ends: tuple[float, float], sideband: tuple[float, float]) -> Doubles:
    """With a straight line under each wide sideband, which a median would take for floor.

    `ends` are the band's ÷ f_rev, and `sideband` is its tune and its reach.
    """
    (low, high), (tune, reach), bridged, start = ends, sideband, history.copy(), 0
    for b in range(len(history) if reach else 0):
        if abs(folded_tune(low + (high - low) * (b + 0.5) / len(history)) - tune) > reach:
            if 0 < start < b:
                before = _mean(history[max(start - _ABUTMENT_BLOCKS, 0) : start])
                rise = _mean(history[b : b + _ABUTMENT_BLOCKS]) - before
                for under in range(start, b):
                    line = before + rise * (under - start + 1) / (b - start + 1)
                    bridged[under] = line
            start = b + 1
    return bridged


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
