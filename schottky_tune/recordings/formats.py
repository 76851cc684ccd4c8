"""Recognise a recording by its first bytes, and hand it to its reader."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from preprocessing.errors import InputError
from schottky_tune.recordings import analysers, binary, containers, matlab, sdds_files, tfs
from schottky_tune.recordings.arrays import Contents
from schottky_tune.recordings.foreign import describe_foreign
from schottky_tune.recordings.hdf5 import read_hdf5
from schottky_tune.recordings.table import read_table
from schottky_tune.recordings.wav import read_wav
from schottky_tune.text import UNDECODED, decode_head, is_text

Reader = Callable[[Path, ExitStack], Contents]

_HEAD_BYTES = 4096
_SIGNATURES: tuple[tuple[bytes, str, Reader], ...] = (
    (rb"\x93NUMPY", "NumPy", binary.read_npy),
    (rb"PK\x03\x04", "NumPy .npz", binary.read_npz),
    (rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n", "HDF5", read_hdf5),
    (rb"MATLAB ", "MATLAB", matlab.read_level_5),
    (rb"TDSm", "TDMS", containers.read_tdms),
    (rb"SDDS\d", "SDDS", sdds_files.read_sdds),
    (rb"#SDDSASCIIFORMAT", "SDDS", sdds_files.read_monitor_rows),
    (rb"(RIF[FX]|RF64|BW64)....WAVE", "WAV", read_wav),
    (analysers.TIQ_START.pattern, "TIQ", analysers.read_tiq),
    (rb".{257}ustar", "a tar archive", analysers.read_tar),
)
# Comments, then a plane of 0 or 1, a monitor's name and more numbers than a table has columns.
_MONITOR_ROW = re.compile(r"(\s*+#.*+\n)++\s*+[01] ++[A-Za-z]\S*+( ++[-+.\deE]++){64}")
_MAX_DETAIL = 200


def read_contents(path: Path, sample_type: str | None, stack: ExitStack) -> Contents:
    """List what the file holds; `stack` keeps it open."""
    with reading("a file"):
        if path.exists() and not path.is_file():
            raise InputError("it is a folder or a pipe, not a file")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    name, reader = _recognise(path, head, sample_type)
    with reading(name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries' remarks are meant for programmers
        return reader(path, stack)


@contextmanager
def reading(format_name: str) -> Iterator[None]:
    """Blame the file for whatever a library raises, as each has its own errors for damage."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"as {format_name}, it asks for more memory than there is") from error
    except Exception as error:
        cause = getattr(error, "strerror", None)
        damage = f"it is damaged, or cannot be read as {format_name}{_detail(error)}"
        raise InputError(cause or damage) from error


def _detail(error: Exception) -> str:
    """A library's own words, unless they quote bytes of the file."""
    words = " ".join(str(error).split())
    is_binary = not words.isprintable() or UNDECODED in words or "\\x" in words
    return f" ({words[:_MAX_DETAIL]})" if words and not is_binary else ""


def _recognise(path: Path, head: bytes, sample_type: str | None) -> tuple[str, Reader]:
    if not head:
        raise InputError("the file is empty")
    for signature, name, reader in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return name, reader
    if path.suffix == ".sigmf-meta" or (
        path.suffix == ".sigmf-data" and path.with_suffix(".sigmf-meta").exists()
    ):
        return "SigMF", containers.read_sigmf
    if raw_type := sample_type or binary.type_in_name(path):
        return "raw samples", partial(binary.read_raw, sample_type=raw_type)
    if matlab.is_level_4(head):
        return "MATLAB level 4", matlab.read_matlab
    if foreign := describe_foreign(path, head, is_text(head)):
        raise InputError(f"it is {foreign}")
    if not is_text(head):
        raise InputError(
            "its format is not one of NumPy, HDF5, MATLAB, TDMS, SigMF, TIQ, iq.tar, WAV, SDDS, "
            "TFS or CSV; if it holds raw samples, give their type, as in --sample-type int16"
        )
    if tfs.TFS_START.match(decode_head(head)):
        return "TFS", tfs.read_tfs
    if _MONITOR_ROW.match(decode_head(head)):
        return "SDDS", sdds_files.read_monitor_rows
    return "text", read_table
