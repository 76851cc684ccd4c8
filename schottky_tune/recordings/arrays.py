"""Arrays that stay on disk until a part of them is asked for."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from preprocessing.errors import InputError

BLOCK_BYTES = 1 << 23
Box = tuple[slice, ...]
"""One slice per axis, each with its start and stop."""


class Array(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Box], NDArray[Any]]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def rows(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """A range of the first axis, with all of the others."""
        stop = self.shape[0] if stop is None else min(stop, self.shape[0])
        return self.read((slice(start, stop), *(slice(0, size) for size in self.shape[1:])))


class Titles(NamedTuple):
    axis: int
    names: list[str]


@dataclass
class Contents:
    """What a file holds, before anything is chosen from it."""

    arrays: dict[str, Array] = field(default_factory=dict)
    scalars: dict[str, Any] = field(default_factory=dict)
    """Single values by path; those of an array, or of its group, are under its path."""
    is_table: bool = False
    """The arrays are columns: their order has a meaning, and the first may be the time."""
    files: list[Path] = field(default_factory=list)
    """Other files that the samples are read from."""
    links: dict[str, str] = field(default_factory=dict)
    """Second names of arrays and of groups, with the path that each stands for."""
    titles: dict[str, Titles] = field(default_factory=dict)
    """What the file calls the rows or the columns of an array with two axes."""
    column_titles: list[str] = field(default_factory=list)
    """Those of a text file with too many columns for a table."""
    framed: set[str] = field(default_factory=set)
    """The arrays whose rows are known to follow one another in time."""
    alternates_iq: bool = False
    """Each signal holds I and Q in turn, and the stated interval is from one to the other."""
    unread: str = ""
    """What was passed over, in words, with any way to convert it."""
    notes: list[str] = field(default_factory=list)
    """Sentences on lines that were passed over, and may have been samples."""
    labels: list[str] = field(default_factory=list)
    """The text in a table's first rows, beside their numbers."""

    def add(self, name: str, array: Array) -> None:
        if array.size == 1:
            self.scalars[name] = array.read(tuple(slice(0, 1) for _ in array.shape)).item()
        elif array.dtype.kind in "iufc":
            self.arrays[name] = array

    def add_fields(self, name: str, array: Array) -> None:
        """Add an array, or each field of an array of records."""
        if array.dtype.names is None:
            self.add(name or "samples", array)
        for key in array.dtype.names or ():
            self.add(f"{name}/{key}".lstrip("/"), member(array, key))


def in_memory(values: NDArray[Any]) -> Array:
    return Array(values.shape, values.dtype, lambda box: np.asarray(values[box]))


def on_disk(file: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Values in C order. Mapped pages count as resident, so each map is small and brief."""
    if min(shape) < 0:
        raise InputError("it is damaged: its header gives a negative length")
    missing = offset + math.prod(shape) * dtype.itemsize - file.seek(0, 2)
    if missing > 0:
        raise InputError(f"the file is cut short: its last {missing:,} bytes are missing")
    row_bytes = math.prod(shape[1:]) * dtype.itemsize

    def read(box: Box) -> NDArray[Any]:
        values = np.empty([part.stop - part.start for part in box], dtype)
        first, step = box[0].start, max(1, BLOCK_BYTES // max(row_bytes, 1))
        for start in range(0, len(values) if values.size else 0, step):
            rows = min(step, len(values) - start)
            at = offset + (first + start) * row_bytes
            mapped = np.memmap(file, dtype, "r", at, (rows, *shape[1:]))  # type: ignore[call-overload]
            values[start : start + rows] = mapped[(slice(None), *box[1:])]
        return values

    return Array(shape, dtype, read)


def streamed(
    length: int, dtype: np.dtype[Any], open_chunks: Callable[[], Iterator[NDArray[Any]]]
) -> Array:
    """A run that arrives in chunks, of which only the current one is kept."""
    chunks, chunk, chunk_start = open_chunks(), np.empty(0, dtype), 0

    def read(box: Box) -> NDArray[Any]:
        nonlocal chunks, chunk, chunk_start
        start, stop = box[0].start, box[0].stop
        if start < chunk_start:
            chunks, chunk, chunk_start = open_chunks(), np.empty(0, dtype), 0
        parts = []
        while True:
            parts.append(chunk[max(start - chunk_start, 0) : stop - chunk_start].copy())
            if chunk_start + len(chunk) >= stop:
                return np.concatenate(parts)
            chunk_start += len(chunk)
            chunk = next(chunks)

    return Array((length,), dtype, read)


def transposed(array: Array, axes: Sequence[int] | None = None) -> Array:
    order = list(axes or reversed(range(len(array.shape))))
    return Array(
        tuple(array.shape[axis] for axis in order),
        array.dtype,
        lambda box: array.read(tuple(box[i] for i in np.argsort(order))).transpose(order),
    )


def taken(array: Array, axis: int, index: int) -> Array:
    """The array at one index of an axis, without that axis."""
    return Array(
        array.shape[:axis] + array.shape[axis + 1 :],
        array.dtype,
        lambda box: array.read((*box[:axis], slice(index, index + 1), *box[axis:])).squeeze(axis),
    )


def cut(array: Array, axis: int, start: int, stop: int) -> Array:
    """A range of one axis."""

    def read(box: Box) -> NDArray[Any]:
        moved = slice(box[axis].start + start, box[axis].stop + start)
        return array.read((*box[:axis], moved, *box[axis + 1 :]))

    return Array((*array.shape[:axis], stop - start, *array.shape[axis + 1 :]), array.dtype, read)


def flipped(array: Array) -> Array:
    """With its last axis reversed."""
    length = array.shape[-1]

    def read(box: Box) -> NDArray[Any]:
        mirrored = slice(length - box[-1].stop, length - box[-1].start)
        return array.read((*box[:-1], mirrored))[..., ::-1]

    return Array(array.shape, array.dtype, read)


def with_axis(array: Array, axis: int) -> Array:
    return Array(
        (*array.shape[:axis], 1, *array.shape[axis:]),
        array.dtype,
        lambda box: np.expand_dims(array.read(box[:axis] + box[axis + 1 :]), axis),
    )


def squeezed(array: Array) -> Array:
    while 1 in array.shape and len(array.shape) > 1:
        array = taken(array, array.shape.index(1), 0)
    return array


def stacked(arrays: Sequence[Array]) -> Array:
    """Runs, or frames, of one shape as rows × channels × samples."""
    arrays = [with_axis(array, 0) if len(array.shape) == 1 else array for array in arrays]
    *frames, samples = arrays[0].shape
    return Array(
        (*frames, len(arrays), samples),
        np.result_type(*(array.dtype for array in arrays)),
        lambda box: np.stack([a.read((*box[:-2], box[-1])) for a in arrays[box[-2]]], axis=-2),
    )


def as_complex(real: Array, imaginary: Array) -> Array:
    dtype = np.result_type(real.dtype, np.complex64)

    def read(box: Box) -> NDArray[Any]:
        values = real.read(box).astype(dtype)
        values.imag = imaginary.read(box)
        return values

    return Array(real.shape, dtype, read)


def paired(run: Array) -> Array:
    """A flat run of I, Q, I, Q as complex samples."""
    pairs = regrouped(run, 2)
    return as_complex(taken(pairs, 1, 0), taken(pairs, 1, 1))


def regrouped(run: Array, *row_shape: int) -> Array:
    """A flat run as whole rows of this shape."""
    row = math.prod(row_shape)

    def read(box: Box) -> NDArray[Any]:
        values = run.rows(box[0].start * row, box[0].stop * row)
        return values.reshape(-1, *row_shape)[(slice(None), *box[1:])]

    return Array((run.size // row, *row_shape), run.dtype, read)


def member(records: Array, name: str) -> Array:
    """One field of an array of records."""
    dtype, axes = records.dtype[name], len(records.shape)
    return Array(
        records.shape + dtype.shape,
        dtype.base,
        lambda box: records.read(box[:axes])[name][(slice(None),) * axes + box[axes:]],
    )
