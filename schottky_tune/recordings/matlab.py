"""MATLAB files from level 4 to v7, whose variables can only be read whole."""

import re
import struct
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Contents

OBJECTS = (
    "it holds a MATLAB object, such as a table or a timeseries, which only MATLAB can open; "
    "save its samples as a plain array"
)
_LEVEL_4_HEADER_BYTES = 20
_TRIAL = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1], appendmat=False)"
_ORDERLY_EXITS = (0, 1)  # Python's, without and with an exception; a crash differs by system
_KILLED = -9  # by POSIX's SIGKILL, as when memory runs out


def is_level_4(head: bytes) -> bool:
    """Level 4 has no signature, but starts with five integers of few values, and then a name."""
    if len(head) <= _LEVEL_4_HEADER_BYTES:
        return False
    for order, machine in (("<", 0), (">", 1)):
        kind, _, _, is_complex, name_bytes = struct.unpack_from(f"{order}5I", head)
        name = head[_LEVEL_4_HEADER_BYTES:][:name_bytes]
        is_known = re.fullmatch(f"{machine}0[0-5][0-2]", f"{kind:04}") and is_complex <= 1
        if is_known and re.fullmatch(rb"[A-Za-z][ -~]*\0+", name):
            return True
    return False


def read_level_5(path: Path, stack: ExitStack) -> Contents:
    """Some damage crashes scipy's compiled reader, so another process tries the file first."""
    trial = subprocess.run(
        [sys.executable, "-P", "-c", _TRIAL, path], capture_output=True, check=False
    )
    if trial.returncode == _KILLED:
        raise MemoryError
    if trial.returncode not in _ORDERLY_EXITS:
        raise InputError("it is damaged: its variables do not match their MATLAB headers")
    return read_matlab(path, stack)


def read_matlab(path: Path, stack: ExitStack) -> Contents:
    """The elements of a cell, or of an array of structs, are numbered from 1."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabOpaque

    contents = Contents()

    def add(name: str, value: Any) -> None:
        if isinstance(value, MatlabOpaque):
            contents.unread = OBJECTS
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            contents.add(name, arrays.in_memory(value))
        elif isinstance(value, np.ndarray):
            for number, element in enumerate(value.ravel("F"), 1):
                own_name = name if value.size == 1 else f"{name}/{number}"
                for field in value.dtype.names or ():
                    add(f"{own_name}/{field}", element[field])
                if not value.dtype.names:
                    add(own_name, element)

    for name, value in loadmat(path, appendmat=False).items():
        if not name.startswith("__"):
            add(name, value)
    return contents
