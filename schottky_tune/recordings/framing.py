"""Cut an array of samples into frames."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from preprocessing.errors import InputError
from preprocessing.settings import MAX_FRAME_LENGTH
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import BLOCK_BYTES, Array, with_axis
from schottky_tune.recordings.facts import MAX_COLUMNS

_PICK_A_PART = (
    "; pick one with --dataset channel1, I and Q with channel1,channel2, or a part of the first "
    "axis with row1. Among several arrays, write NAME/channel1. For x and y, give --channels 2"
)
_SHORTEST_PADDING = 16  # a coarse digitiser repeats fewer values by chance


class Framing:
    """Samples as rows × channels × values, where a row is one long run or one stored frame."""

    def __init__(
        self,
        samples: Array,
        channels: int | None,
        length: int | None,
        is_iq: bool,
        order: str | None,
    ) -> None:
        """`channels` and `length` are what the user gave; `order` is that of channels in a run."""
        if samples.size == 0:
            raise InputError("it holds no samples")
        if samples.shape[-1] == 2 and is_iq and samples.dtype.kind != "c":
            last = len(samples.shape) - 1
            samples = arrays.as_complex(*(arrays.taken(samples, last, part) for part in (0, 1)))
        self._values_per_sample = 2 if is_iq and samples.dtype.kind != "c" else 1
        self._samples = self._arranged(samples, channels, length, order)
        self.rows, self.channels, values = self._samples.shape
        self.row_length = self._used_length = values // self._values_per_sample
        self.start = 0
        """The samples of a row that come before its first frame."""
        if self.channels not in ((channels,) if channels else (1, 4)):
            raise InputError(
                f"it holds {' × '.join(map(str, samples.shape))} samples, which is "
                f"{self.channels} channels, but {channels or '1 or 4'} are expected"
                + _PICK_A_PART
                * (len(samples.shape) == 3)
            )

    @property
    def stored_length(self) -> int | None:
        """The length of the frames in the file; None for one long run."""
        return self.row_length if self.rows > 1 and self.row_length <= MAX_FRAME_LENGTH else None

    def drop_padding(self) -> int:
        """Cut the NaN or the constant from both ends of a short run; gives the length left."""
        per_sample, values = self._values_per_sample, self._samples.rows(0, 1)[0]
        self.start = math.ceil(_padding(values) / per_sample)
        end = self.row_length - math.ceil(_padding(values[:, ::-1]) / per_sample)
        if end - self.start <= MAX_COLUMNS:  # no padding, but a dead signal: its frame says so
            self.start, end = 0, self.row_length
        self._used_length = end - self.start
        return self._used_length

    def _arranged(
        self, samples: Array, channels: int | None, length: int | None, order: str | None
    ) -> Array:
        values = length and length * self._values_per_sample
        channels = channels or 1
        match samples.shape:
            case (_,) if channels == 1:
                return with_axis(with_axis(samples, 0), 0)
            case (_,) if order == "interleaved" and self._values_per_sample == 1:
                return with_axis(arrays.transposed(arrays.regrouped(samples, channels)), 0)
            case (_,) if order == "frames" and values:
                return arrays.regrouped(samples, channels, values)
            case (_,):
                raise InputError(
                    f"it is one run of samples, but {channels} channels are expected; give "
                    "--channel-order interleaved, or --channel-order frames with --frame-length N"
                )
            case (rows, _) if rows == channels > 1:
                return with_axis(samples, 0)
            case (rows, columns) if channels > 1:
                if columns % channels or columns == values:
                    return with_axis(samples, 1)
                return _split_rows(samples, (rows, channels, columns // channels))
            case (rows, columns):
                is_by_column = rows == values and columns % rows != 0  # as is usual in MATLAB
                return with_axis(arrays.transposed(samples) if is_by_column else samples, 1)
            case (_, long, short) if short <= MAX_COLUMNS < long:
                return arrays.transposed(samples, (0, 2, 1))
            case (_, _, _):
                return samples
        raise InputError(
            f"its array has {len(samples.shape)} axes; expected one run of samples, "
            "frames × samples, or frames × channels × samples"
        )

    def frames_per_row(self, length: int) -> int:
        if self._used_length <= MAX_COLUMNS:
            raise InputError(
                f"it holds only {self._used_length} samples; a frame needs at least 64"
            )
        if length > self.row_length:
            raise InputError(
                f"it holds {'frames of ' * (self.rows > 1)}{self.row_length} samples, fewer than "
                f"the frame length {length}; --frame-length {self.row_length} or less would work"
            )
        if self.stored_length and self.row_length % length:
            raise InputError(
                f"it holds frames of {self.row_length} samples, which the frame length {length} "
                f"does not divide; --frame-length {self.row_length} would work"
            )
        return self._used_length // length

    def frames(self, length: int) -> Iterator[NDArray[Any]]:
        """Each frame as [values] or [channels, values], read a block at a time."""
        values, per_row = length * self._values_per_sample, self.frames_per_row(length)
        per_block = max(1, BLOCK_BYTES // (values * self.channels * self._samples.dtype.itemsize))
        row_step, frame_step = max(1, per_block // per_row), min(per_block, per_row)
        first_value = self.start * self._values_per_sample
        for row in range(0, self.rows, row_step):
            rows = slice(row, min(row + row_step, self.rows))
            for frame in range(0, per_row, frame_step):
                last = min(frame + frame_step, per_row)
                span = slice(first_value + frame * values, first_value + last * values)
                block = self._samples.read((rows, slice(0, self.channels), span))
                cut = block.reshape(len(block), self.channels, -1, values).transpose(0, 2, 1, 3)
                for samples in (samples for stored in cut for samples in stored):
                    yield np.ascontiguousarray(samples if self.channels > 1 else samples[0])


def _padding(values: NDArray[Any]) -> int:
    """How many values at the start of channels × values only fill it up."""
    is_filler = (np.isnan(values) | (values == values[:, :1])).all(axis=0)
    count = int(np.argmin(is_filler))
    return count if count >= _SHORTEST_PADDING or np.isnan(values[0, 0]) else 0


def _split_rows(array: Array, shape: tuple[int, int, int]) -> Array:
    """Rows that hold channel after channel, as RAW takes them."""
    return Array(
        shape,
        array.dtype,
        lambda box: array.rows(box[0].start, box[0].stop).reshape(-1, *shape[1:])[
            :, box[1], box[2]
        ],
    )
