"""NumPy's .npy and .npz, and samples with no header at all."""

import re
import shutil
import struct
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Array, Contents

# The names of software-defined radio, as in ci16_le: complex or real, kind, bits, byte order.
_SDR_TYPE = re.compile(r"(?P<field>[cr]?)(?P<kind>[fiu])(?P<bits>8|16|32|64)(_(?P<order>le|be))?")
_TYPE_ALIASES = {
    **{f"int{bits}": f"i{bits}" for bits in (8, 16, 32, 64)},
    **{f"uint{bits}": f"u{bits}" for bits in (8, 16, 32)},
    **{"float32": "f32", "float64": "f64", "complex64": "cf32", "complex128": "cf64"},
    **{"cfile": "cf32", "fc32": "cf32", "cs16": "ci16", "sc16": "ci16", "cs8": "ci8", "s16": "i16"},
}
_PICKLED = "it holds pickled objects, which are never loaded; save a plain array"


def read_npy(path: Path, stack: ExitStack) -> Contents:
    array = _npy_array(stack.enter_context(path.open("rb")))
    if array is None:
        raise InputError(_PICKLED)
    contents = Contents(is_table=array.dtype.names is not None)
    contents.add_fields("", array)
    return contents


def read_npz(path: Path, stack: ExitStack) -> Contents:
    file = stack.enter_context(path.open("rb"))
    archive = stack.enter_context(zipfile.ZipFile(file))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise InputError(
            "it is a zip archive with no NumPy arrays; unpack it, or save a spreadsheet as CSV"
        )
    contents = Contents()
    for member in members:
        source: IO[bytes] = file
        if member.compress_type == zipfile.ZIP_STORED:
            # The values lie in the archive as they are, after a header that ends in two lengths.
            file.seek(member.header_offset + 26)
            file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        else:
            source = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            with archive.open(member) as packed:
                shutil.copyfileobj(packed, source)
            source.seek(0)
        if (array := _npy_array(source)) is not None:
            contents.add_fields(member.filename.removesuffix(".npy"), array)
        else:
            contents.unread = _PICKLED
    return contents


def _npy_array(file: IO[bytes]) -> Array | None:
    """The array that starts at the file's position; None if it is pickled."""
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(file)
    if dtype.hasobject:
        return None
    if is_fortran:
        return arrays.transposed(arrays.on_disk(file, file.tell(), shape[::-1], dtype))
    return arrays.on_disk(file, file.tell(), shape or (1,), dtype)


def raw_type(name: str) -> re.Match[str] | None:
    """The parts of a sample type or a file suffix, such as int16, int16_be or cf32."""
    base, underscore, order = name.lower().partition("_")
    parts = _SDR_TYPE.fullmatch(_TYPE_ALIASES.get(base, base) + underscore + order)
    return None if parts and parts["kind"] + parts["bits"] == "f8" else parts


def type_in_name(path: Path) -> str | None:
    """The sample type that a file's name gives, as in beam.cf32 or beam.complex.1ch.float32."""
    parts = raw_type(path.suffix[1:])
    if parts and not parts["field"] and re.search(r"\.complex\.?1ch$", path.stem):
        return f"c{parts[0]}"
    return parts[0] if parts else None


def read_raw(path: Path, stack: ExitStack, sample_type: str) -> Contents:
    parts = raw_type(sample_type)
    if parts is None:
        raise InputError(
            f"{sample_type!r} is not a sample type; give one such as int16, int32, float32, "
            "complex64 or ci16 (complex int16), with _be after it if it is big-endian"
        )
    order = ">" if parts["order"] == "be" else "<"
    dtype = np.dtype(f"{order}{parts['kind']}{int(parts['bits']) // 8}")
    file = stack.enter_context(path.open("rb"))
    run = arrays.on_disk(file, 0, (path.stat().st_size // dtype.itemsize,), dtype)
    return Contents({"samples": arrays.paired(run) if parts["field"] == "c" else run})
