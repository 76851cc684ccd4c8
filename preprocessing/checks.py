"""Check a raw frame, and turn it into centred float32 samples."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from preprocessing.errors import BadFrame
from preprocessing.jit import kernel
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Complexes, Doubles, Floats

KERNEL_TYPES = frozenset(np.dtype(name) for name in ("int16", "int32", "float32", "float64"))
_CLIPPED_FRACTION = 0.002
_CHANNEL_NAMES = {
    1: ["the frame"],
    2: ["the x signal", "the y signal"],
    4: [f"electrode {name}" for name in "abcd"],
}
_FLAT_SHARE, _SHORTEST_FLAT = 1 / 16, 32  # of the frame, and samples
_NEAR_TOP, _LEVEL_STEP = 0.02, 0.1  # of the span; with coarser levels, piles are natural
_PILE = 4  # times as many samples as the next level has
_LARGEST_SPAN = 1e10


@kernel
def _first_flat_block(samples: NDArray) -> int:
    """Start of the first sixteenth of the frame that holds one value, or -1."""
    block = max(int(_FLAT_SHARE * len(samples)), _SHORTEST_FLAT)
    for start in range(0, len(samples) - block + 1, block):
        i = start + 1
        while i < start + block and samples[i] == samples[start]:
            i += 1
        if i == start + block:
            return start
    return -1


@kernel
def _extent(samples: NDArray) -> tuple[float, float]:
    """The minimum and the maximum, which use SIMD only on integers."""
    low = high = samples[0]
    if isinstance(low, np.float32):
        # Whatever the signs, both ends are among these three extremes of the bits.
        signed, unsigned = samples.view(np.int32), samples.view(np.uint32)
        least, most, most_unsigned = signed[0], signed[0], unsigned[0]
        for i in range(len(signed)):
            least, most = min(least, signed[i]), max(most, signed[i])
            most_unsigned = max(most_unsigned, unsigned[i])
        samples = np.array([least, most, np.int32(most_unsigned)]).view(samples.dtype)
    for i in range(len(samples)):
        low, high = min(low, samples[i]), max(high, samples[i])
    return low, high


@kernel
def _centre(rows: NDArray, row: int, centred: Floats) -> tuple[float, float, float, int, int]:
    """Take the mean off one row. Gives that mean, the minimum, the maximum, how many samples
    sit at those two, and the first flat block."""
    samples, out = rows[row], centred[row]
    total = 0.0  # in double precision: float32 would lose a small signal on a large offset
    for i in range(len(samples)):
        total += samples[i]
    mean, (low, high) = total / len(samples), _extent(samples)
    extremes = np.int32(0)
    for i in range(len(samples)):
        extremes = np.int32(extremes + ((samples[i] == low) | (samples[i] == high)))
        out[i] = samples[i] - mean
    return mean, low, high, int(extremes), _first_flat_block(samples)


def _piles_up_at_top(values: Doubles) -> bool:
    """Whether the top value is far commoner than those just below it, unlike a pure tone's."""
    top = values.max()
    below = values[values < top]
    runner_up = below.max()
    at_top, span = len(values) - len(below), top - below.min()
    next_to_top = np.count_nonzero(below == runner_up)
    near_top = np.count_nonzero(below > top - _NEAR_TOP * span)
    is_piled = at_top > max(_PILE * next_to_top, near_top) + _PILE
    return bool(is_piled and top - runner_up < _LEVEL_STEP * span)


class FrameChecker:
    """Refuses frames that cannot be measured, naming the cause."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._channels, self._length = acquisition.channels, acquisition.frame_length
        self._is_iq, self._counts_turns = acquisition.is_iq, acquisition.turn_by_turn
        self._clip_level = acquisition.clip_level or math.inf
        names = _CHANNEL_NAMES[self._channels]
        if self._is_iq:
            names = [f"{part} of {name}" for name in names for part in "IQ"]
        self._names = names
        self._centred = np.empty((len(names), self._length), np.float32)

    def centred(self, frame: ArrayLike) -> Floats | Complexes:
        """Channels × samples with the mean removed; valid until the next call."""
        given = np.asarray(frame)
        rows = self._as_rows(given)
        span = 0.0
        for index, name in enumerate(self._names):
            mean, low, high, extremes, flat_at = _centre(rows, index, self._centred)
            if not math.isfinite(mean):
                row = rows[index]
                bad = np.flatnonzero(~np.isfinite(row))
                where = f"sample {bad[0]} is {row[bad[0]]}" if len(bad) else "its sum overflows"
                raise BadFrame(f"{name} is not finite: {where}")
            if low == high:
                raise BadFrame(f"{name} is flat: every sample is {low:g}")
            if max(-low, high) >= self._clip_level:
                raise BadFrame(f"{name} is clipped: it reaches clip_level {self._clip_level:g}")
            if extremes > _CLIPPED_FRACTION * self._length and _is_clipped(
                rows[index], given.dtype
            ):
                raise BadFrame(f"{name} is clipped: {extremes} samples are {low:g} or {high:g}")
            if flat_at >= 0:
                raise BadFrame(f"{name} has a flat stretch at sample {flat_at}")
            span = max(span, high - low)
        if (
            not 1 / _LARGEST_SPAN < span < _LARGEST_SPAN
        ):  # rescale, so that powers stay inside float32
            scaled = np.divide(rows, span, dtype=np.float64)
            self._centred[:] = scaled - scaled.mean(axis=1, keepdims=True)
        if self._is_iq:
            return self._centred[0::2] + np.complex64(1j) * self._centred[1::2]
        return self._centred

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


def _is_clipped(row: NDArray, sample_type: np.dtype) -> bool:
    if sample_type.kind in "iu":
        rails = np.iinfo(sample_type)
        at_rails = np.count_nonzero((row == rails.min) | (row == rails.max))
        if at_rails > _CLIPPED_FRACTION * len(row):
            return True
    values = row.astype(np.float64)
    return _piles_up_at_top(values) or _piles_up_at_top(-values)
