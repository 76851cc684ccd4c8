"""WAV, as sound cards and software-defined radios write it.

scipy's reader would load 24-bit samples whole, and it skips the radios' centre frequency.
"""

import struct
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Array, Box, Contents

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {(_PCM, 1): "u1", (_PCM, 2): "i2", (_PCM, 4): "i4", (_PCM, 8): "i8"}
_TYPES |= {(_FLOAT, 4): "f4", (_FLOAT, 8): "f8"}
_SIZE_NOT_SET = (0, 0xFFFFFFFF)  # by a recorder that was stopped, or beyond 4 GB
_LARGEST_SIZES = (1 << 31, 1 << 32, 1 << 63, 1 << 64)  # bytes that a signed or unsigned field holds
_PLACEHOLDER_MARGIN = 1 << 25  # bytes; a writer to a pipe states about the largest size
_MAX_CHUNKS = 1000
# Where SpectraVue's chunk, which most radios copy, and Perseus's have the centre frequency.
_CENTER_AT = {b"auxi": 32, b"rcvr": 0}


def read_wav(path: Path, stack: ExitStack) -> Contents:
    file = stack.enter_context(path.open("rb"))
    order = ">" if file.read(12).startswith(b"RIFX") else "<"
    chunks, offset, size = _chunks(file, order)
    layout = chunks.get(b"fmt ", b"")
    if len(layout) < 16:
        raise InputError("it is damaged: its WAV header gives no sample format")
    coding, channels, rate_hz, _, row_bytes = struct.unpack_from(f"{order}HHIIH", layout)
    if coding == _EXTENSIBLE:
        (coding,) = struct.unpack_from(f"{order}I", layout, 24)
    if coding not in (_PCM, _FLOAT):
        raise InputError("it is a compressed WAV file; convert it: sox OLD -e signed -b 16 NEW.wav")
    width = row_bytes // max(channels, 1)
    is_24_bit = (coding, width) == (_PCM, 3)
    if width * channels != row_bytes or not (is_24_bit or (coding, width) in _TYPES):
        raise InputError(f"it is damaged: its {channels} channels take {row_bytes} bytes a sample")
    shape = size // row_bytes, channels
    if is_24_bit:
        samples = _widened(arrays.on_disk(file, offset, (*shape, 3), np.dtype("u1")), order)
    else:
        samples = arrays.on_disk(file, offset, shape, np.dtype(order + _TYPES[coding, width]))
    runs = [arrays.taken(samples, 1, index) for index in range(channels)]
    contents = Contents(scalars={"sample_rate": rate_hz}, is_table=True)
    if channels == 2 and (center_hz := _center_hz(chunks)):
        contents.scalars["iq_center_frequency"] = center_hz
    contents.arrays = {f"channel{number}": run for number, run in enumerate(runs, 1)}
    return contents


def _chunks(file: IO[bytes], order: str) -> tuple[dict[bytes, bytes], int, int]:
    """The start of every other chunk, and the offset and the size of the samples."""
    chunks: dict[bytes, bytes] = {}
    data: tuple[int, int] | None = None
    for _ in range(_MAX_CHUNKS):
        if len(head := file.read(8)) < 8:
            break
        name, size = struct.unpack(f"{order}4sI", head)
        start = file.tell()
        if name != b"data":
            chunks.setdefault(name, file.read(min(size, 64)))
        elif data is None:
            if size in _SIZE_NOT_SET:
                size = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
            present = file.seek(0, 2) - start
            if size == 0 or (size > present and _is_placeholder(size)):
                size = present
            data = start, size
        file.seek(min(start + size + size % 2, file.seek(0, 2)))
    if data is None:
        raise InputError("it is cut short: its WAV header is followed by no samples")
    return chunks, *data


def _is_placeholder(size: int) -> bool:
    return any(abs(size - largest) <= _PLACEHOLDER_MARGIN for largest in _LARGEST_SIZES)


def _center_hz(chunks: dict[bytes, bytes]) -> int:
    for name, at in _CENTER_AT.items():
        chunk = chunks.get(name, b"")
        is_xml = chunk.replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf").startswith(b"<?xml")
        if len(chunk) >= at + 4 and not is_xml:
            return int.from_bytes(chunk[at : at + 4], "little")
    return 0


def _widened(triples: Array, order: str) -> Array:
    """24-bit samples as int32."""

    def read(box: Box) -> NDArray[Any]:
        given = triples.read((*box, slice(0, 3)))
        padded = np.zeros((*given.shape[:2], 4), np.uint8)
        padded[..., 1:] = given if order == "<" else given[..., ::-1]
        return padded.view("<i4")[..., 0] >> 8

    return Array(triples.shape[:2], np.dtype(np.int32), read)
