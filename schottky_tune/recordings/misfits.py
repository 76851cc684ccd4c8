"""Columns of numbers that could be replayed, but are not one sample after another."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from preprocessing.errors import InputError
from schottky_tune.recordings.arrays import BLOCK_BYTES, Contents
from schottky_tune.recordings.facts import is_rising, role_of
from schottky_tune.recordings.names import short
from schottky_tune.text import printable

_FREQUENCY = re.compile(r"^(f|freq\w*|fr[ée]quence)$|(?<![a-z])[kmg]?hz(?![a-z])")
_DECIBELS = re.compile(r"(?<![a-z])db(m|v|mv|[uµ]v|fs|c)?(?![a-z])")
_NOISE_FLOORS_DBM = (-200.0, -20.0)
_SPECTRUM = "a spectrum trace, but a tune needs samples in time: save the waveform or the IQ data"


def check_spectrum(contents: Contents, signal: str, setup: Mapping[str, Any]) -> list[str]:
    """Refuse what the file calls a spectrum. What only looks like one gets a note."""
    beside = list(_beside(contents, signal))
    if not any(role_of(name) in ("time", "turn") for name in beside):
        for name in beside:
            is_frequency = _FREQUENCY.search(short(name)) or _FREQUENCY.search(_title(name))
            if is_frequency and not role_of(name) and is_rising(contents.arrays[name]):
                raise InputError(f"with the frequencies in {printable(name)!r} it is {_SPECTRUM}")
    for name, unit in contents.scalars.items():
        is_near = f"{signal}/".startswith(name[: name.rfind("/") + 1])
        if role_of(name) == "x_unit" and is_near and "hz" in str(unit).lower():
            raise InputError(f"with its axis in Hz it is {_SPECTRUM}")
    if _DECIBELS.search(_title(signal)):
        raise InputError(f"{printable(signal)!r} is a level in dB, as in {_SPECTRUM}")
    if setup.get("turn_by_turn") or not _looks_like_levels(contents, signal):
        return []
    if setup.get("sample_rate") or any(role_of(name) == "time" for name in beside):
        return [f"Its values look like the dBm of {_SPECTRUM}."]
    axes = [contents.arrays[name] for name in beside if is_rising(contents.arrays[name])]
    if any(np.ptp(axis.rows(0, 2)) >= 1 for axis in axes):  # steps too long for seconds
        raise InputError(f"it looks like {_SPECTRUM}; if these are samples, give --sample-rate HZ")
    return []


def _title(name: str) -> str:
    """With its unit, which may hold a slash."""
    return " ".join(name.lower().split("/")[-2:])


def _looks_like_levels(contents: Contents, signal: str) -> bool:
    array = contents.arrays[signal]
    if array.dtype.kind != "f" or len(array.shape) != 1 or not array.size:
        return False
    values = array.rows(0, 4096)
    low, high = _NOISE_FLOORS_DBM
    return bool(np.mean((low < values) & (values < high)) > 0.9)


def check_turns(contents: Contents, signal: str) -> None:
    """Rows of several monitors or particles, or every n-th turn, would alias the tune."""
    for name in _beside(contents, signal):
        turns = contents.arrays[name]
        for start in range(0, turns.size if role_of(name) == "turn" else 0, BLOCK_BYTES // 8):
            block = turns.rows(start, start + BLOCK_BYTES // 8 + 1).real.astype(float)
            if len(odd := np.flatnonzero(np.abs(np.abs(np.diff(block)) - 1) > 0.01)):
                raise InputError(
                    f"{printable(name)!r} goes from {block[odd[0]]:.9g} to {block[odd[0] + 1]:.9g} "
                    f"in row {start + odd[0] + 2}, but one row per turn is needed; "
                    "keep one monitor and one bunch, with all of their turns"
                )


def _beside(contents: Contents, signal: str) -> Iterator[str]:
    """The other columns of the signal's table or group."""
    group, shape = signal.rpartition("/")[0], contents.arrays[signal].shape
    sizes = Counter(name.rpartition("/")[0] for name in contents.arrays)
    for name, array in contents.arrays.items():
        own_group = name.rpartition("/")[0]
        is_title = contents.is_table and sizes[own_group] == 1  # such as f/MHz
        is_near = own_group in ("", group) or is_title
        if name != signal and is_near and len(shape) == 1 and array.shape == shape:
            yield name
