"""Check a raw frame, and turn it into centred float32 samples."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from preprocessing.errors import BadFrame
from preprocessing.jit import kernel
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Complexes, Doubles, Floats

KERNEL_TYPES = tuple(np.dtype(name) for name in ("int16", "int32", "float32", "float64"))
_LANES = 64
_CLIPPED_FRACTION = 0.002


@kernel
def _first_flat_block(samples: NDArray) -> int:
    """Start of the first sixteenth of the frame that holds one value, or -1."""
    block = max(len(samples) // 16, 32)
    for start in range(0, len(samples) - block + 1, block):
        i = start + 1
        while i < start + block and samples[i] == samples[start]:
            i += 1
        if i == start + block:
            return start
    return -1


@kernel
def _survey(samples: NDArray) -> tuple[float, float, float, int, int]:
    """Mean, minimum, maximum, how many samples sit at those two, and any flat block."""
    lows, highs = samples[:_LANES].copy(), samples[:_LANES].copy()
    for block_start in range(_LANES, len(samples), _LANES):
        block = samples[min(block_start, len(samples) - _LANES) :]
        for i in range(_LANES):  # lane by lane, since a plain min or max does not vectorise
            lows[i] = block[i] if block[i] < lows[i] else lows[i]
            highs[i] = block[i] if block[i] > highs[i] else highs[i]
    low, high = lows[0], highs[0]
    for i in range(_LANES):
        low, high = min(low, lows[i]), max(high, highs[i])
    total, extremes = 0.0, np.int32(0)
    for i in range(len(samples)):
        total += samples[i]
        extremes = np.int32(extremes + ((samples[i] == low) | (samples[i] == high)))
    return total / len(samples), low, high, int(extremes), _first_flat_block(samples)


@kernel
def _centre(samples: NDArray, mean: float, scale: float, out: Floats) -> None:
    # In double precision: float32 would lose a small signal on a large offset.
    for i in range(len(samples)):
        out[i] = (samples[i] - mean) * scale


def _piles_up_at_top(values: Doubles) -> bool:
    """Whether the top value is far commoner than its near neighbour, unlike a pure tone's."""
    top = values.max()
    below = values[values < top]
    runner_up = below.max()
    is_near = top - runner_up < 0.1 * (top - below.min())
    at_top = len(values) - len(below)
    return bool(is_near and at_top > 4 * np.count_nonzero(below == runner_up) + 4)


class FrameChecker:
    """Refuses frames that cannot be measured, naming the cause."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._channels, self._length = acquisition.channels, acquisition.frame_length
        self._is_iq = acquisition.is_iq
        self._clip_level = acquisition.clip_level or math.inf
        names = ["the frame"] if self._channels == 1 else [f"electrode {e}" for e in "abcd"]
        if self._is_iq:
            names = [f"{part} of {name}" for name in names for part in "IQ"]
        self._names = names
        self._centred = np.empty((len(names), self._length), np.float32)
        for sample_type in KERNEL_TYPES:  # compile now, not on the first frame of each type
            ramp = np.arange(self._length).astype(sample_type)
            ramp.flags.writeable = False
            _centre(ramp, _survey(ramp)[0], 1.0, self._centred[0])

    def centred(self, frame: ArrayLike) -> Floats | Complexes:
        """Channels × samples with the mean removed; valid until the next call."""
        given = np.asarray(frame)
        rows = self._as_rows(given)
        means, span = [], 0.0
        for name, row in zip(self._names, rows, strict=True):
            mean, low, high, extremes, flat_at = _survey(row)
            if not math.isfinite(mean):
                bad = np.flatnonzero(~np.isfinite(row))
                where = f"sample {bad[0]} is {row[bad[0]]}" if len(bad) else "its sum overflows"
                raise BadFrame(f"{name} is not finite: {where}")
            if low == high:
                raise BadFrame(f"{name} is flat: every sample is {low:g}")
            if max(-low, high) >= self._clip_level:
                raise BadFrame(f"{name} is clipped: it reaches clip_level {self._clip_level:g}")
            if extremes > _CLIPPED_FRACTION * self._length and _is_clipped(row, given.dtype):
                raise BadFrame(f"{name} is clipped: {extremes} samples are {low:g} or {high:g}")
            if flat_at >= 0:
                raise BadFrame(f"{name} has a flat stretch at sample {flat_at}")
            means.append(mean)
            span = max(span, high - low)
        scale = 1.0 if 1e-8 < span < 1e8 else 1 / span  # keeps powers inside float32
        for index, mean in enumerate(means):
            _centre(rows[index], mean, scale, self._centred[index])
        if self._is_iq:
            return self._centred[0::2] + np.complex64(1j) * self._centred[1::2]
        return self._centred

    def _as_rows(self, frame: NDArray) -> NDArray:
        """One contiguous real row per channel, or per I and Q of each."""
        if frame.dtype.kind not in "iufc":
            raise BadFrame(f"the frame holds {frame.dtype.name} values, not numbers")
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
        rows = np.ascontiguousarray(frame).reshape(-1, self._length)
        rows.flags.writeable = False  # one compiled version serves read-only frames too
        return rows


def _is_clipped(row: NDArray, sample_type: np.dtype) -> bool:
    if sample_type.kind in "iu":
        rails = np.iinfo(sample_type)
        at_rails = np.count_nonzero((row == rails.min) | (row == rails.max))
        if at_rails > _CLIPPED_FRACTION * len(row):
            return True
    values = row.astype(np.float64)
    return _piles_up_at_top(values) or _piles_up_at_top(-values)
