"""Columns of numbers that could be replayed, but are not one sample after another."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from preprocessing.errors import InputError
from schottky_tune.recordings.arrays import BLOCK_BYTES, Array, Contents, transposed
from schottky_tune.recordings.facts import is_rising, role_of
from schottky_tune.recordings.likeness import sign_of_spectra
from schottky_tune.recordings.names import short
from schottky_tune.text import excerpt, printable

_FREQUENCY = re.compile(r"^(f|freq\w*|fr[ée]quence)$|(?<![a-z])[kmg]?hz(?![a-z])")
_DECIBELS = re.compile(r"(?<![a-z\d])db(m|v|mv|[uµ]v|fs|c)?( hz)?[)\]]?$")
_OWNER = re.compile(r"(bpm|monitor|bunch|particle|plane|channel)[ _]?(id|number|index)?|id")
_OF_TURNS = re.compile(r"turn|revolution|(?<![a-z])(rev|pass|lap)s?(?![a-z])")
_NOISE_FLOORS_DBM = (-200.0, -20.0)
_INSPECTED_ARRAYS = 4
_INSPECTED_VALUES = 4096
_SPECTRUM = "a spectrum trace; give its unit with --spectra power, amplitude or db"


def refuse_spectra(contents: Contents, signals: Sequence[str]) -> None:
    """Refuse signals that the file calls spectra, unless one of them is something else."""
    traces = (name for name in signals if not _is_frequency_axis(contents, name))
    first_sign = ""
    for name in traces:
        if not (sign := _sign_of_spectrum(contents, name)):
            return
        first_sign = first_sign or sign
    if first_sign:
        raise InputError(f"{first_sign}, it is {_SPECTRUM}")


def refuse_look_alike(samples: Array) -> None:
    """Refuse untitled numbers that look like spectra."""
    if sign := sign_of_spectra(samples):
        raise InputError(
            f"{sign}, so it looks like {_SPECTRUM}, or --spectra no if they are samples in time"
        )


@contextmanager
def suggesting_spectra(contents: Contents) -> Iterator[None]:
    """Where no signal can be chosen, add the option if some of them look like spectra."""
    tables = [array for array in contents.arrays.values() if len(array.shape) == 2]
    try:
        yield
    except InputError as error:
        runs = [array for array in contents.arrays.values() if len(array.shape) == 1]
        longest = sorted(runs, key=lambda run: -run.size)[:_INSPECTED_ARRAYS]
        for table in tables[:_INSPECTED_ARRAYS]:
            longest += [table, transposed(table)]
        if not any(map(sign_of_spectra, longest)):
            raise
        raise InputError(f"{error}; but it looks like {_SPECTRUM}") from None


def names_frequencies(name: str) -> bool:
    """Whether a title is that of a spectrum's axis."""
    is_named = _FREQUENCY.search(short(name)) or _FREQUENCY.search(_title(name))
    return bool(is_named) and not role_of(name)


def _is_frequency_axis(contents: Contents, name: str) -> bool:
    return names_frequencies(name) and is_rising(contents.arrays[name])


def _sign_of_spectrum(contents: Contents, signal: str) -> str:
    beside = list(_beside(contents, signal))
    if len(shape := contents.arrays[signal].shape) > 1:  # rows of spectra, and their one axis
        beside = [name for name, array in contents.arrays.items() if array.shape == shape[-1:]]
    if not any(role_of(name) in ("time", "turn") for name in beside):
        for name in beside:
            if _is_frequency_axis(contents, name):
                return f"with the frequencies in {printable(name)!r}"
    for name, unit in contents.scalars.items():
        is_near = f"{signal}/".startswith(name[: name.rfind("/") + 1])
        if role_of(name) == "x_unit" and is_near and "hz" in str(unit).lower():
            return "with its axis in Hz"
    if _DECIBELS.search(_title(signal)):
        # A name may also give a gain in dB; samples, unlike levels, lie about zero.
        values = _first_values(contents, signal)
        if len(values) and abs(values.mean()) > values.std():
            return f"with the levels in {printable(signal)!r}"
    return ""


def check_levels(contents: Contents, signal: str, has_rate: bool) -> list[str]:
    """An untitled spectrum only looks like one. Where it can be replayed, it gets a note."""
    values, (low, high) = _first_values(contents, signal), _NOISE_FLOORS_DBM
    if np.sum((low < values) & (values < high)) <= 0.9 * len(values):
        return []
    if not has_rate:
        raise InputError(f"it looks like {_SPECTRUM}, or --sample-rate HZ for samples")
    return [f"Its values look like the dBm of {_SPECTRUM}."]


def _title(name: str) -> str:
    """With its unit, which may hold a slash."""
    return " ".join(name.lower().split("/")[-2:])


def _first_values(contents: Contents, signal: str) -> NDArray[np.float64]:
    """Empty where the signal is not of the type that levels have."""
    array = contents.arrays[signal]
    if array.dtype.kind != "f" or not array.size:
        return np.zeros(0)
    *others, length = array.shape
    box = (*[slice(0, 1)] * len(others), slice(0, min(length, _INSPECTED_VALUES)))
    values = array.read(box).ravel()
    return np.clip(values[np.isfinite(values)], -1e3, 1e3).astype(float)


def check_turns(contents: Contents, signal: str) -> None:
    """Rows of several monitors or particles, or every n-th turn, would alias the tune."""
    counters = turn_counters(contents, signal)
    if not counters:
        _check_owners(contents, list(_beside(contents, signal)))
    for name in counters:
        turns = contents.arrays[name]
        for start in range(0, turns.size, BLOCK_BYTES // 8):
            block = turns.rows(start, start + BLOCK_BYTES // 8 + 1).real.astype(float)
            if len(odd := np.flatnonzero(np.abs(np.abs(np.diff(block)) - 1) > 0.01)):
                raise InputError(
                    f"{printable(name)!r} goes from {block[odd[0]]:.9g} to {block[odd[0] + 1]:.9g} "
                    f"in row {start + odd[0] + 2}, but one row per turn is needed; "
                    "keep one monitor and one bunch, with all of their turns"
                )


def turn_counters(contents: Contents, signal: str) -> list[str]:
    """The columns beside the signal that number its turns."""
    return [name for name in _beside(contents, signal) if _counts_turns(contents, name)]


def _counts_turns(contents: Contents, name: str) -> bool:
    """Under a title that only mentions turns, it must also rise in whole numbers."""
    if role_of(name) == "turn":
        return True
    column = contents.arrays[name]
    title = short(name)
    is_measure = role_of(name) == "f_rev" or "time" in title
    if is_measure or not _OF_TURNS.search(title) or not is_rising(column):
        return False
    return bool(np.all(column.rows(0, _INSPECTED_VALUES) % 1 == 0))


def _check_owners(contents: Contents, beside: Sequence[str]) -> None:
    """Refuse rows whose labels, or whose monitors' numbers, come round in a fixed order."""
    owners = [contents.labels] if contents.is_table else []
    for name in filter(lambda name: _OWNER.fullmatch(short(name)), beside):
        owners.append([f"{name} {n:g}" for n in contents.arrays[name].rows(0, _INSPECTED_VALUES)])
    for labels in owners:
        period = len(set(labels))
        if 1 < period <= len(labels) / 2 and labels[period:] == labels[:-period]:
            raise InputError(
                f"its rows belong to {period} signals in turn ({excerpt(labels[0])}, "
                f"{excerpt(labels[1])}), but one row per turn is needed; "
                "keep the rows of one, or give each a column"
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
