"""Check a raw frame, and turn it into centred float32 samples."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from preprocessing.arrays import Complexes, DoubleRows, Doubles, FloatRows, Floats, Integers
from preprocessing.errors import BadFrame
from preprocessing.kernels.jit import bits_of, f32, float_of, kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State
from preprocessing.sample_faults import (
    _CLIPPED_FRACTION,
    _is_clipped,
)
from preprocessing.settings import Acquisition

KERNEL_TYPES = frozenset(np.dtype(name) for name in ("int16", "int32", "float32", "float64"))
_CHANNEL_NAMES = {
    1: ["the frame"],
    2: ["the x signal", "the y signal"],
    4: [f"electrode {name}" for name in "abcd"],
}
_FLAT_SHARE, _SHORTEST_FLAT = 1 / 16, 32  # of the frame, and samples
_LARGEST_SPAN = 1e10  # beyond it, or under its inverse, powers might not fit float32
_ROUNDING = 1e-5  # more than float32 can hide of a sample's distance from clip_level
_SUMMED = 2048  # samples that are added in float32, before the sum goes on in float64
_COMPARED_SAMPLES = 128  # even noise of one bit tells two frames apart with these
_HASH_FACTOR = 1099511628211  # Fowler, Noll and Vo's prime


@kernel
def _has_flat_block(samples: Floats) -> bool:
    """Whether a sixteenth of the frame holds one value."""
    block = max(int(_FLAT_SHARE * len(samples)), _SHORTEST_FLAT)
    for start in range(0, len(samples) - block + 1, block):
        i = start + 1
        while i < start + block and samples[i] == samples[start]:
            i += 1
        if i == start + block:
            return True
    return False


@kernel
def _survey(values: NDArray, rows: Floats, found: Doubles) -> None:
    """Fill each row less its first sample: float32 would lose a small signal on a large offset.

    `found` gets that sample, and the row's mean, minimum and maximum.
    """
    for row in range(len(rows)):
        samples = values[row * rows.shape[1] :]
        first, total, most, most_unsigned = samples[0] + f32(0), 0.0, np.int32(0), np.uint32(0)
        for start in range(0, rows.shape[1], _SUMMED):
            given, out, subtotal = samples[start:], rows[row][start : start + _SUMMED], f32(0)
            for i in range(len(out)):
                out[i] = sample = f32(given[i] - first)
                subtotal += sample
                bits = bits_of(sample)  # a search for extremes uses SIMD only on integers
                most, most_unsigned = max(most, bits), max(most_unsigned, np.uint32(bits))
            total += np.float64(subtotal)
        low = min(float_of(np.int32(most_unsigned)), f32(0))
        found[row, 0], found[row, 1] = first, total / rows.shape[1]
        found[row, 2], found[row, 3] = low, float_of(most)


@kernel
def _take_off(samples: Floats, mean: np.float32, low: np.float32, high: np.float32) -> int:
    """Subtract the mean. Gives how many samples sat at the two extremes."""
    extremes = np.int32(0)
    for i in range(len(samples)):
        extremes = np.int32(extremes + ((samples[i] == low) | (samples[i] == high)))
        samples[i] -= mean
    return int(extremes)


@kernel
def _hash(samples: Floats, key: int, count: int) -> int:
    for i in range(0, len(samples), len(samples) // count + 1):
        key = (key ^ int(bits_of(samples[i]))) * _HASH_FACTOR
    return key


class FrameChecker(State):
    """Refuses frames that cannot be measured, naming the cause.

    A quick pass lets an ordinary frame through. Any other is judged by `centre_plainly`.
    """

    _centred: FloatRows
    _found: DoubleRows
    _clip_level: float
    keys: Integers
    """Of the last frame: a hash of its samples, or of each signal's if there are two."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._channels, self._length = acquisition.channels, acquisition.frame_length
        self._is_iq, self._counts_turns = acquisition.is_iq, acquisition.turn_by_turn
        self._clip_level = acquisition.clip_level or math.inf
        names = _CHANNEL_NAMES[self._channels]
        if self._is_iq:
            names = [f"{part} of {name}" for name in names for part in "IQ"]
        self._names = names
        self._centred = aligned_zeros((len(names), self._length))
        self._found = np.zeros((len(names), 4))
        self._ready_shapes = [] if self._is_iq else [(self._centred.size,), self._centred.shape]
        self.keys = np.zeros(2 if self._channels == 2 else 1, np.int64)

    def centred(self, frame: ArrayLike) -> Floats | Complexes:
        """Channels × samples with the mean removed; valid until the next call."""
        given = np.asarray(frame)
        is_ready = given.shape in self._ready_shapes and given.dtype in KERNEL_TYPES
        values = given if is_ready and given.flags.carray else self._as_rows(given)
        if values.ndim > 1:
            values = values.ravel()
        _survey(values, self._centred, self._found)
        if not self._centre_if_ordinary():
            self._centred[:] = self.centre_plainly(values.reshape(-1, self._length), given.dtype)
        if self._is_iq:
            return self._centred[0::2] + np.complex64(1j) * self._centred[1::2]
        return self._centred

    def centre_plainly(self, rows: NDArray, sample_type: np.dtype) -> Doubles:
        values = rows.astype(np.float64)
        for name, row in zip(self._names, values, strict=True):
            if fault := self._fault_of(row, sample_type):
                raise BadFrame(f"{name} {fault}")
        if not 1 / _LARGEST_SPAN < (span := np.ptp(values, axis=1).max()) < _LARGEST_SPAN:
            values /= span
        values -= values.mean(axis=1, keepdims=True)
        for index, signal in enumerate(values.reshape(len(self.keys), -1)):
            self.keys[index] = hash(signal[:: len(signal) // _COMPARED_SAMPLES + 1].tobytes())
        return values

    def _fault_of(self, row: Doubles, sample_type: np.dtype) -> str:
        with np.errstate(over="ignore", invalid="ignore"):
            low, high, total = row.min(), row.max(), row.sum() + np.ptp(row)
        if not math.isfinite(total):
            bad = np.flatnonzero(~np.isfinite(row))
            where = f"sample {bad[0]} is {row[bad[0]]}" if len(bad) else "its sum overflows"
            return f"is not finite: {where}"
        if low == high:
            return f"is flat: every sample is {low:g}"
        if max(-low, high) >= self._clip_level:
            return f"is clipped: it reaches clip_level {self._clip_level:g}"
        extremes = np.count_nonzero((row == low) | (row == high))
        if extremes > _CLIPPED_FRACTION * len(row) and _is_clipped(row, sample_type):
            return f"is clipped: {extremes} samples are {low:g} or {high:g}"
        block = max(int(_FLAT_SHARE * len(row)), _SHORTEST_FLAT)
        is_flat = np.ptp(row[: len(row) // block * block].reshape(-1, block), axis=1) == 0
        return f"has a flat stretch at sample {is_flat.argmax() * block}" if is_flat.any() else ""

    @kernel
    def _centre_if_ordinary(self) -> bool:
        rows, keys = self._centred, self.keys
        rows_per_key = len(rows) // len(keys)
        for row in range(len(rows)):
            samples, found, signal = rows[row], self._found[row], row // rows_per_key
            first, mean, low, high = found[0], found[1], f32(found[2]), f32(found[3])
            largest = max(-first - low, first + high) * (1 + _ROUNDING)
            is_in_range = 1 / _LARGEST_SPAN < high - low < _LARGEST_SPAN and math.isfinite(mean)
            if not (is_in_range and largest < self._clip_level) or _has_flat_block(samples):
                return False
            so_far = keys[signal] if row % rows_per_key else 1
            keys[signal] = _hash(samples, so_far, _COMPARED_SAMPLES // rows_per_key)
            if _take_off(samples, f32(mean), low, high) > max(_CLIPPED_FRACTION * len(samples), 2):
                return False
        return True

    def _as_rows(self, frame: NDArray) -> NDArray:
        """One contiguous real row per channel, or per I and Q of each."""
        if frame.dtype.kind not in "iufc":
            raise BadFrame(f"the frame holds {frame.dtype.name} values, not numbers")
        if self._counts_turns:
            # x - i px has its line at +q or at -q, by convention and by the half of the tune.
            # Its real part has both, and needs no px that is scaled to match.
            frame = frame.real
        is_complex = frame.dtype.kind == "c"
        if is_complex and not self._is_iq:
            raise BadFrame("the frame is complex, but center_frequency is not set")
        expected = self._channels * self._length * (2 if self._is_iq and not is_complex else 1)
        if frame.size != expected:
            raise BadFrame(f"wrong length: {frame.size} values, expected {expected}")
        if frame.ndim > 1 and self._channels > 1 and frame.shape[0] != self._channels:
            raise BadFrame(f"wrong shape: {frame.shape}, expected channels × samples")
        if self._is_iq:
            pairs = np.stack((frame.real, frame.imag), -1) if is_complex else frame
            frame = pairs.reshape(self._channels, self._length, 2).swapaxes(1, 2)
        if frame.dtype not in KERNEL_TYPES:
            native = frame.dtype.newbyteorder("=")
            frame = frame.astype(native if native in KERNEL_TYPES else np.float64)
        if not frame.flags.carray:  # read-only or strided: it would need compiling again
            frame = frame.copy()
        return frame.reshape(-1, self._length)
