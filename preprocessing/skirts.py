"""The skirts of a strong harmonic: its phase noise, which is floor that moves with f_rev.

A skirt falls away from its harmonic, where a sideband rises first. So it is the falling lower
envelope of the power, measured in strips that widen with their distance from the harmonic.
A level is the natural logarithm of a mean power ÷ the floor.
"""

import math

import numpy as np

from preprocessing.arrays import FloatRows, Floats
from preprocessing.kernels.jit import f32, fast_exp, kernel
from preprocessing.kernels.state import State

_ROWS = 32  # sides that are remembered; beyond so many, a side has only its present frame
_STRIPS = 24  # at most, on a side
_GROWTH = 1.25  # of the distance, from one strip to the next
_FEWEST_STRIP_BINS = 4
_FIRST_STRIP = 0.5  # of `low_tune_mask`; further in lies the harmonic itself
_FIRST_DIVIDED = 0.9  # of the same; further in, the longitudinal band keeps its shape
_MEMORY_FRAMES = 16
_CHANGE_SIGMAS = 4.0  # of one frame; a strip that moves so far forgets its past
_SKIRT_SIGMAS = 4.0  # over the floor, in the first strip
_BUMP_SIGMAS = 2.5  # over the strips further in; such a strip holds a sideband or a line


@kernel
def _divide(power: Floats, first: int, stop: int, level: float, next_level: float) -> None:
    """By a level that goes in a straight line from bin `first` to bin `stop`, in either order."""
    slope = f32((next_level - level) / (stop - first))
    part = power[first:stop] if first < stop else power[stop + 1 : first + 1]
    start = f32(level) if first < stop else f32(next_level) + slope
    for k in range(len(part)):
        part[k] *= fast_exp(-start - slope * f32(np.int32(k)))


class Skirts(State):
    """Divides a flattened spectrum by the skirts of each harmonic in its band."""

    _mask: float
    _samples_per_bin: float
    _side_of_row: Floats
    _mean_power: FloatRows
    """(_ROWS, _STRIPS): the running mean of each strip."""
    _frames: FloatRows
    """The same shape: how many frames each mean holds."""

    def __init__(self, samples_per_bin: float, low_tune_mask: float) -> None:
        self._mask = low_tune_mask
        self._samples_per_bin = samples_per_bin
        self._side_of_row = np.zeros(_ROWS, np.float32)
        self._mean_power = np.ones((_ROWS, _STRIPS), np.float32)
        self._frames = np.zeros((_ROWS, _STRIPS), np.float32)

    def reset(self) -> None:
        """Forget all frames."""
        self._frames.fill(0)

    @kernel
    def flatten(self, power: Floats, first_harmonic: float, resolution: float) -> None:
        """Bin k of `power` lies at first_harmonic + k × resolution times f_rev."""
        if (1 - _FIRST_STRIP) * self._mask < _FEWEST_STRIP_BINS * resolution:
            return  # no strip fits into the masked tunes, where it could be no sideband
        last_harmonic = first_harmonic + len(power) * resolution
        for side in range(math.floor(2 * first_harmonic), math.floor(2 * last_harmonic) + 1):
            harmonic_bin = round(((side + 1) // 2 - first_harmonic) / resolution)
            self._flatten_side(power, side, harmonic_bin, resolution)

    @kernel
    def _flatten_side(self, power: Floats, side: int, harmonic_bin: int, resolution: float) -> None:
        """Walk outward from the harmonic, until the skirt has sunk into the floor."""
        row = self._row_of(side)
        outward = -1 if side % 2 else 1
        first_divided = int(_FIRST_DIVIDED * self._mask / resolution)
        # Distances from the harmonic, in bins. The anchor is the last strip that was on the skirt.
        outer = round(_FIRST_STRIP * self._mask / resolution)
        anchor = 0
        anchor_level = 0.0
        for strip in range(_STRIPS):
            inner = outer
            outer = max(round(inner * _GROWTH), inner + _FEWEST_STRIP_BINS)
            first = harmonic_bin + min(outward * inner, outward * outer)
            stop = first + outer - inner
            if first < 0 or stop >= len(power) or inner * resolution > 0.5:
                break
            level, sigma = self._measure(power[first:stop], row, strip)
            if strip == 0 and level < _SKIRT_SIGMAS * sigma:
                return
            if strip > 0 and level > anchor_level + _BUMP_SIGMAS * sigma:
                continue
            middle = (inner + outer) // 2
            level = max(level, 0.0)
            if strip > 0 and middle > first_divided:
                start = max(anchor, first_divided)
                start_level = anchor_level + (level - anchor_level) * (start - anchor) / (
                    middle - anchor
                )
                start_bin = harmonic_bin + outward * start
                _divide(power, start_bin, harmonic_bin + outward * middle, start_level, level)
            anchor = middle
            anchor_level = level
            if level == 0:
                return
        # The band or the side has ended first, and the skirt fades out towards that end.
        start_bin = harmonic_bin + outward * max(anchor, first_divided)
        end_bin = min(max(harmonic_bin + outward * int(0.5 / resolution), -1), len(power))
        if anchor and outward * (end_bin - start_bin) > 0:
            _divide(power, start_bin, end_bin, anchor_level, 0.0)

    @kernel
    def _row_of(self, side: int) -> int:
        """It starts afresh if another side has had it."""
        row = side % _ROWS
        if self._side_of_row[row] != f32(side):
            self._side_of_row[row] = side
            for strip in range(_STRIPS):
                self._frames[row, strip] = 0
        return row

    @kernel
    def _measure(self, power: Floats, row: int, strip: int) -> tuple[float, float]:
        """Add this frame's bins of a strip to its mean. Gives the mean's level and its sigma."""
        total = f32(1e-30)
        for k in range(len(power)):
            total += power[k]
        now = total / len(power)
        sigma = 1 / math.sqrt(len(power) * self._samples_per_bin)
        mean = self._mean_power[row, strip]
        has_changed = abs(math.log(now / mean)) > _CHANGE_SIGMAS * sigma
        frames = 1.0 if has_changed else min(self._frames[row, strip] + 1.0, _MEMORY_FRAMES)
        updated = now if frames == 1 else mean + (now - mean) / frames
        self._mean_power[row, strip] = updated
        self._frames[row, strip] = frames
        return math.log(updated), sigma / math.sqrt(frames)
