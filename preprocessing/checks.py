"""Check a raw frame, and turn it into centred float32 samples."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from preprocessing.arrays import Complexes, Doubles, FloatRows, Floats, Integers
from preprocessing.errors import BadFrame
from preprocessing.kernels.jit import bits_of, f32, float_of, kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State
from preprocessing.sample_faults import CLIPPED_FRACTION, fault_of, flat_block_length
from preprocessing.settings import Acquisition

KERNEL_TYPES = frozenset(np.dtype(name) for name in ("int16", "int32", "float32", "float64"))
"""The types of samples that the quick pass is compiled for. Others are converted first."""
_CHANNEL_NAMES = {
    1: ["the frame"],
    2: ["the x signal", "the y signal"],
    4: [f"electrode {name}" for name in "abcd"],
}
_LARGEST_SPAN = 1e10  # beyond it, or under its inverse, powers might not fit float32
_ROUNDING = 1e-5  # more than float32 can hide of a sample's distance from clip_level
_SUMMED_SAMPLES = 2048  # they are added in float32, before the sum goes on in float64
_HASHED_SAMPLES = 128  # even noise of one bit tells two frames apart with these
_HASH_FACTOR = 1099511628211  # Fowler, Noll and Vo's prime


@kernel
def _has_flat_block(samples: Floats, block: int) -> bool:
    """Whether any whole block of so many samples holds one value."""
    for start in range(0, len(samples) - block + 1, block):
        i = start + 1
        while i < start + block and samples[i] == samples[start]:
            i += 1
        if i == start + block:
            return True
    return False


@kernel
def _subtract_and_count_extremes(
    samples: Floats, mean: np.float32, low: np.float32, high: np.float32
) -> int:
    """Subtract the mean, and in the same pass count the samples that were `low` or `high`."""
    extremes = np.int32(0)
    for i in range(len(samples)):
        extremes = np.int32(extremes + ((samples[i] == low) | (samples[i] == high)))
        samples[i] -= mean
    return int(extremes)


@kernel
def _hash(samples: Floats, key: int, count: int) -> int:
    """Mix about `count` evenly spread samples into `key`."""
    for i in range(0, len(samples), len(samples) // count + 1):
        key = (key ^ int(bits_of(samples[i]))) * _HASH_FACTOR
    return key


class FrameChecker(State):
    """Refuses frames that cannot be measured, naming the cause.

    A quick pass lets an ordinary frame through. Any other is judged by `centre_plainly`.
    """

    keys: Integers
    """Of the last frame: a hash of its samples, or of each signal's if there are two."""
    _clip_level: float
    _flat_block: int
    _rows: FloatRows
    """The samples of each channel, or of its I and its Q."""
    # For each row: its first sample, and the mean and the extremes once that is subtracted.
    _offset: Doubles
    _mean: Doubles
    _low: Floats
    _high: Floats

    def __init__(self, acquisition: Acquisition) -> None:
        self._channels = acquisition.channels
        self._length = acquisition.frame_length
        self._is_iq = acquisition.is_iq
        self._is_turn_by_turn = acquisition.turn_by_turn
        self._clip_level = acquisition.clip_level or math.inf
        self._flat_block = flat_block_length(self._length)
        names = _CHANNEL_NAMES[self._channels]
        if self._is_iq:
            names = [f"{part} of {name}" for name in names for part in "IQ"]
        self._row_names = names
        self._rows = aligned_zeros((len(names), self._length))
        self._offset = np.zeros(len(names))
        self._mean = np.zeros(len(names))
        self._low = np.zeros(len(names), np.float32)
        self._high = np.zeros(len(names), np.float32)
        self._ready_shapes = [] if self._is_iq else [(self._rows.size,), self._rows.shape]
        self.keys = np.zeros(2 if self._channels == 2 else 1, np.int64)

    def centred(self, frame: ArrayLike) -> Floats | Complexes:
        """Channels × samples with the mean removed, valid until the next call. Raises BadFrame."""
        given = np.asarray(frame)
        is_ready = given.shape in self._ready_shapes and given.dtype in KERNEL_TYPES
        values = given if is_ready and given.flags.carray else self._as_rows(given)
        if values.ndim > 1:
            values = values.ravel()
        self._fill_rows(values)
        if not self._centre_if_ordinary():
            self._rows[:] = self.centre_plainly(values.reshape(-1, self._length), given.dtype)
        if self._is_iq:
            return self._rows[0::2] + np.complex64(1j) * self._rows[1::2]
        return self._rows

    def centre_plainly(self, rows: NDArray, sample_type: np.dtype) -> Doubles:
        """Real rows less their means, rescaled if float32 needs that. Raises BadFrame."""
        values = rows.astype(np.float64)
        for name, row in zip(self._row_names, values, strict=True):
            if fault := fault_of(row, sample_type, self._clip_level):
                raise BadFrame(f"{name} {fault}")
        span = np.ptp(values, axis=1).max()
        if not 1 / _LARGEST_SPAN < span < _LARGEST_SPAN:
            values /= span
        values -= values.mean(axis=1, keepdims=True)
        for index, signal in enumerate(values.reshape(len(self.keys), -1)):
            self.keys[index] = hash(signal[:: len(signal) // _HASHED_SAMPLES + 1].tobytes())
        return values

    @kernel
    def _fill_rows(self, values: NDArray) -> None:
        """Copy the flat `values` into the rows, and note each row's mean and extremes.

        The first sample is subtracted, since float32 would lose a small signal on a large offset.
        """
        rows = self._rows
        length = rows.shape[1]
        for row in range(len(rows)):
            samples = values[row * length :]
            offset = samples[0] + f32(0)
            total = 0.0
            # A search for extremes uses SIMD only on integers. A float's bits are greatest as
            # a signed one for the highest sample, and as an unsigned one for the most negative.
            greatest_signed = np.int32(0)
            greatest_unsigned = np.uint32(0)
            for start in range(0, length, _SUMMED_SAMPLES):
                source = samples[start:]
                target = rows[row][start : start + _SUMMED_SAMPLES]
                subtotal = f32(0)
                for i in range(len(target)):
                    sample = f32(source[i] - offset)
                    target[i] = sample
                    subtotal += sample
                    bits = bits_of(sample)
                    greatest_signed = max(greatest_signed, bits)
                    greatest_unsigned = max(greatest_unsigned, np.uint32(bits))
                total += np.float64(subtotal)
            self._offset[row] = offset
            self._mean[row] = total / length
            self._low[row] = min(float_of(np.int32(greatest_unsigned)), f32(0))
            self._high[row] = float_of(greatest_signed)

    @kernel
    def _centre_if_ordinary(self) -> bool:
        """Centre and hash the rows. False, with that half done, if one of them may have a fault."""
        rows_per_signal = len(self._rows) // len(self.keys)
        for row in range(len(self._rows)):
            samples = self._rows[row]
            offset = self._offset[row]
            mean = self._mean[row]
            low = self._low[row]
            high = self._high[row]
            if not (1 / _LARGEST_SPAN < high - low < _LARGEST_SPAN and math.isfinite(mean)):
                return False
            largest = max(-offset - low, offset + high) * (1 + _ROUNDING)
            if not largest < self._clip_level or _has_flat_block(samples, self._flat_block):
                return False
            signal = row // rows_per_signal
            key_so_far = self.keys[signal] if row % rows_per_signal else 1
            self.keys[signal] = _hash(samples, key_so_far, _HASHED_SAMPLES // rows_per_signal)
            extremes = _subtract_and_count_extremes(samples, f32(mean), low, high)
            if extremes > max(CLIPPED_FRACTION * len(samples), 2):  # any row has two
                return False
        return True

    def _as_rows(self, frame: NDArray) -> NDArray:
        """One contiguous real row per channel, or per I and Q of each."""
        if frame.dtype.kind not in "iufc":
            raise BadFrame(f"the frame holds {frame.dtype.name} values, not numbers")
        if self._is_turn_by_turn:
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
