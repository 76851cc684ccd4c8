"""Pick the signal from the arrays of a file."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Array, Contents
from schottky_tune.recordings.facts import MAX_COLUMNS, is_rising, role_of

_LISTED = 40


def split_columns(contents: Contents) -> None:
    """Squeeze every array, and make a lone array of samples × columns into a table."""
    contents.arrays = {name: arrays.squeezed(array) for name, array in contents.arrays.items()}
    for name, array in list(contents.arrays.items()):
        if len(array.shape) == 2 and array.shape[1] <= MAX_COLUMNS < array.shape[0]:
            is_alone = len(_signals(contents)) == 1
            contents.is_table |= is_alone
            del contents.arrays[name]
            for index in range(array.shape[1]):
                contents.arrays[f"{name}/column{index + 1}"] = arrays.taken(array, 1, index)


def clocks(contents: Contents) -> list[str]:
    """The columns that count time or samples, those that are named as times first."""
    found = [
        name
        for name, array in contents.arrays.items()
        if role_of(name) == "time" or (contents.is_table and not role_of(name) and is_rising(array))
    ]
    return sorted(found, key=lambda name: role_of(name) != "time")


def choose(contents: Contents, dataset: str | None, given: Mapping[str, Any]) -> tuple[str, Array]:
    """The signal's name, and its samples with any channels just before the last axis."""
    signals = _signals(contents)
    if dataset is None:
        names = _obvious(contents, signals, given)
    else:
        whole = _matches(dataset, contents, given)
        names = [
            _find(part, contents, given) for part in ([dataset] if whole else dataset.split(","))
        ]
    parts = [contents.arrays[name] for name in names]
    if len({part.shape for part in parts}) > 1:
        raise InputError(f"{_listing(contents, names)} differ in shape")
    if len(parts) == 2:
        return names[0], arrays.as_complex(*parts)
    if len(parts) not in (1, 4):
        raise InputError("--dataset takes one signal, I and Q, or four electrodes")
    return names[0], parts[0] if len(parts) == 1 else arrays.stacked(parts)


def _signals(contents: Contents) -> list[str]:
    times = clocks(contents)
    names = [name for name in contents.arrays if name not in times]
    unnamed = [name for name in names if not role_of(name)]
    names = unnamed or [name for name in names if not is_rising(contents.arrays[name])]
    return [name for name in names if contents.arrays[name].size > MAX_COLUMNS] or names


def _obvious(contents: Contents, signals: list[str], given: Mapping[str, Any]) -> list[str]:
    if not signals:
        raise InputError("it holds no array of samples")
    if len(signals) == 1:
        return signals
    if "recording_version" in contents.scalars and "samples" in signals:
        return ["samples"]
    short_names = [_short(name) for name in signals]
    if short_names in (["i", "q"], ["real", "imag"], ["re", "im"]):
        return signals
    if len(signals) == 4 and str(given.get("channels")) == "4":
        if contents.is_table or short_names == list("abcd"):
            return signals
    elif len(signals) == 2 and contents.is_table and given.get("center_frequency") is not None:
        return signals
    raise InputError(
        f"it holds {len(signals)} signals; pick one with --dataset NAME: "
        + _listing(contents, signals)
    )


def _short(name: str) -> str:
    """A name without its group, its unit and its case."""
    return re.sub(r"\s*[(\[].*", "", name.rpartition("/")[2]).lower()


def _matches(wanted: str, contents: Contents, given: Mapping[str, Any]) -> list[str]:
    wanted = wanted.strip().lstrip("/")
    for exact in (wanted, f"{wanted}/{given.get('plane', 'x')}"):
        if exact in contents.arrays:
            return [exact]
    return [name for name in contents.arrays if _short(name) == wanted.lower()]


def _find(wanted: str, contents: Contents, given: Mapping[str, Any]) -> str:
    matches = _matches(wanted, contents, given)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"--dataset {wanted} could be any of {_listing(contents, matches)}")
    signals = _signals(contents)
    nearest = difflib.get_close_matches(wanted, signals, n=len(signals) or 1, cutoff=0)
    raise InputError(f"it has no signal {wanted!r}; it holds {_listing(contents, nearest)}")


def _listing(contents: Contents, names: Sequence[str]) -> str:
    listed = [
        f"{name} ({' × '.join(map(str, contents.arrays[name].shape))})" for name in names[:_LISTED]
    ]
    more = f" and {len(names) - _LISTED} more" if names[_LISTED:] else ""
    return (", ".join(listed) or "none") + more
