"""Recognise a recording by its first bytes, and hand it to its reader."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from preprocessing.errors import InputError
from schottky_tune.recordings import binary, containers
from schottky_tune.recordings.arrays import Contents
from schottky_tune.recordings.table import read_table
from schottky_tune.text import is_text

Reader = Callable[[Path, ExitStack], Contents]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES: tuple[tuple[int, bytes, str, Reader], ...] = (
    (0, b"\x93NUMPY", "NumPy", binary.read_npy),
    (0, b"PK\x03\x04", "NumPy .npz", binary.read_npz),
    *((offset, _HDF5, "HDF5", containers.read_hdf5) for offset in (0, 512, 1024, 2048)),
    (0, b"MATLAB ", "MATLAB", containers.read_matlab),
    (0, b"TDSm", "TDMS", containers.read_tdms),
    (0, b"SDDS", "SDDS", containers.read_sdds),
    (0, b"#SDDSASCIIFORMAT", "SDDS", containers.read_sdds),
    (257, b"ustar", "SigMF", containers.read_sigmf),
)


def read_contents(path: Path, sample_type: str | None, stack: ExitStack) -> Contents:
    """List what the file holds; `stack` keeps it open."""
    with reading("a file"):
        if path.exists() and not path.is_file():
            raise InputError("it is a folder or a pipe, not a file")
        with path.open("rb") as file:
            head = file.read(4096)
    name, reader = _recognise(path, head, sample_type)
    with reading(name):
        return reader(path, stack)


@contextmanager
def reading(format_name: str) -> Iterator[None]:
    """Blame the file for whatever a library raises, as each has its own errors for damage."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None)
        damage = f"it is damaged, or cannot be read as {format_name} ({error})"
        raise InputError(cause or damage) from error


def _recognise(path: Path, head: bytes, sample_type: str | None) -> tuple[str, Reader]:
    if not head:
        raise InputError("the file is empty")
    for offset, signature, name, reader in _SIGNATURES:
        if head.startswith(signature, offset):
            return name, reader
    if path.suffix == ".sigmf-meta" or (
        path.suffix == ".sigmf-data" and path.with_suffix(".sigmf-meta").exists()
    ):
        return "SigMF", containers.read_sigmf
    if sample_type or binary.raw_type(path.suffix[1:]):
        return "raw samples", partial(binary.read_raw, sample_type=sample_type or path.suffix[1:])
    if head.startswith(b"\x1f\x8b\x08"):
        raise InputError("it is compressed with gzip; unpack it first")
    if is_text(head):
        return "text", read_table
    raise InputError(
        "its format is not one of NumPy, HDF5, MATLAB, TDMS, SigMF, SDDS or CSV; "
        "if it holds raw samples, give their type, as in --sample-type int16"
    )
