"""What the two axes of an array are: frames of one signal, or several signals side by side.

Signals that are taken for frames give wrong tunes that look right, so a doubt goes to the user.
"""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Array, Contents, Titles
from schottky_tune.recordings.facts import MAX_COLUMNS, is_rising, role_of, whole_number

AXES = ("row", "column")
_FEW_ROWS = 8
"""So many may be the time and the coordinates of a bunch."""
_MOST_MONITORS = 2000
"""More than any ring has in both planes."""
_SHORTEST_USUAL_FRAME = 256
_COMPARED_SAMPLES, _COMPARED_SIDE = 1 << 16, 256
_LINE_BINS = 3
"""The width of a line under the Hann window."""
_CLEAR_LINE_SHARE = 0.5
"""Noise puts about a third of its power there in the shortest rows."""
_BANDS = 128
_FEWEST_BINS_PER_BAND = 4
_SIGNIFICANT_SIGMAS = 8.0
"""Of the logarithm of a band's power, which noise does not reach in any of the bands."""
_SIGNIFICANT_RATIO = 3.0
_SAME_LINE_BINS = 2
_TITLES_OF_SAMPLES = ("turn", "t", "sample", "s", "n")


def split(contents: Contents, name: str, axis: int, is_alone: bool) -> list[str]:
    """Replace an array by its rows or its columns, and give their names."""
    array, titles = contents.arrays.pop(name), contents.titles.pop(name, None)
    names = [f"{name}/{AXES[axis]}{index + 1}" for index in range(array.shape[axis])]
    if titles and titles.axis == axis:
        names = titles.names
    contents.arrays |= {part: arrays.taken(array, axis, index) for index, part in enumerate(names)}
    contents.is_table |= is_alone
    return names


def axis_of_signals(contents: Contents, name: str, given: Mapping[str, Any]) -> int | None:
    """The axis that counts signals, or may do so; None where the array is frames of one."""
    array = contents.arrays[name]
    if len(array.shape) != 2 or is_framed(contents, name) or whole_number(given, "channels") == 4:
        return None
    rows, columns = array.shape
    if columns <= MAX_COLUMNS:
        return None
    length, counts_turns = whole_number(given, "frame_length"), bool(given.get("turn_by_turn"))
    is_iq_in_turn = given.get("center_frequency") is not None and array.dtype.kind != "c"
    values = length and length * (2 if is_iq_in_turn else 1)
    titles = contents.titles.get(name)
    if titles and _name_signals(titles, array.shape, values, counts_turns):
        return titles.axis
    if rows <= _FEW_ROWS:
        is_cut = values not in (None, columns)
        if rows == 2 and (is_cut or is_iq_in_turn):
            return 0
        return 0 if _rows_differ(array, rows == 2 and counts_turns and not length) else None
    if values in (rows, columns) or _is_round(columns) or columns > _MOST_MONITORS:
        return None
    if counts_turns:
        return 1 if rows > columns or _columns_oscillate(array) else None
    return 1 if rows > columns and (_is_round(rows) or columns < _SHORTEST_USUAL_FRAME) else None


def is_framed(contents: Contents, name: str) -> bool:
    """Whether the file says so, by a name or by a value for each frame."""
    if name in contents.framed or "recording_version" in contents.scalars:
        return True
    return name.rpartition("/")[2].lower() == "frames" or any(
        role_of(other) in ("f_rev", "periods") and array.shape == contents.arrays[name].shape[:1]
        for other, array in contents.arrays.items()
    )


def _is_round(count: int) -> bool:
    """As frame lengths are, and counts of monitors are not."""
    return count >= _SHORTEST_USUAL_FRAME and (count.bit_count() == 1 or count % 1000 == 0)


def _columns_oscillate(array: Array) -> bool:
    """A beam's phase advances evenly from turn to turn, but unevenly from monitor to monitor."""
    side = min(*array.shape, _COMPARED_SIDE)
    if side <= MAX_COLUMNS:
        return False
    block = array.read((slice(0, side), slice(0, side))).real.astype(float)
    along_rows, along_columns = _share_of_line(block), _share_of_line(block.T)
    return along_columns > max(_CLEAR_LINE_SHARE, 1.5 * along_rows)


def _share_of_line(rows: NDArray[np.float64]) -> float:
    """The typical share of a row's power that is in one line, without slow drifts."""
    with np.errstate(all="ignore"):
        spectra = [np.sort(_power(np.diff(row))) for row in rows]
        shares = np.array([power[-_LINE_BINS:].sum() / power.sum() for power in spectra])
    return float(np.median(np.nan_to_num(shares)))


def _name_signals(
    titles: Titles, shape: tuple[int, ...], values: int | None, counts_turns: bool
) -> bool:
    """Titles that differ only in their numbers may count frames or samples as well."""
    stems = {re.sub(r"[\W\d_]", "", title.lower()) for title in titles.names[1:]}
    if titles.axis == 0:
        if shape[0] <= _FEW_ROWS:
            stems.add(re.sub(r"[\W\d_]", "", titles.names[0].lower()))
        return len(stems) > 1 and (counts_turns or shape[0] <= _FEW_ROWS)
    if len(stems) > 1:
        return True
    if stems <= set(_TITLES_OF_SAMPLES) or values == shape[0]:
        return False
    return counts_turns or role_of(titles.names[0]) == "time"


def _rows_differ(array: Array, needs_same_line: bool) -> bool:
    """Whether a row is a clock, or two neighbours each have a peak that the other lacks."""
    rows, columns = array.shape
    block = array.read((slice(0, rows), slice(0, min(columns, _COMPARED_SAMPLES))))
    if any(is_rising(arrays.in_memory(row)) for row in block):
        return True
    with np.errstate(all="ignore"):
        spectra = [power for power in map(_power, block) if 0 < power.sum() < np.inf]
    for first, second in itertools.pairwise(spectra):
        if needs_same_line and abs(first.argmax() - second.argmax()) > _SAME_LINE_BINS:
            return True
        if _has_own_peak(first, second) and _has_own_peak(second, first):
            return True
    return False


def _power(row: NDArray[Any]) -> NDArray[np.float64]:
    row = row.astype(np.result_type(row.dtype, float))
    tapered = (row - row.mean()) * np.hanning(len(row))
    return np.abs(np.fft.fft(tapered) if row.dtype.kind == "c" else np.fft.rfft(tapered)) ** 2


def _has_own_peak(power: NDArray[np.float64], other: NDArray[np.float64]) -> bool:
    """A tune may move by a band from one frame to the next, and the gains may differ."""
    bins = max(len(power) // _BANDS, _FEWEST_BINS_PER_BAND)
    own, others = (p[: len(p) // bins * bins].reshape(-1, bins).sum(axis=1) for p in (power, other))
    nearby = np.maximum(others, np.maximum(np.roll(others, 1), np.roll(others, -1)))
    ratio = max(_SIGNIFICANT_RATIO, np.exp(_SIGNIFICANT_SIGMAS / np.sqrt(bins)))
    return bool(np.any(own / own.mean() > ratio * nearby / others.mean()))
