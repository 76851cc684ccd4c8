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
from schottky_tune.recordings.facts import (
    MAX_COLUMNS,
    is_rising,
    may_take_two,
    role_of,
    stated_counts,
    whole_number,
)

_FEW_ROWS = 8
"""So many may be the time and the coordinates of a bunch."""
_MOST_MONITORS = 2000
"""More than any ring has in both planes."""
_MOST_BUNCHES = 6000
"""More than the buckets of SuperKEKB, 5,120."""
_FEWEST_TURNS_OF_BUNCHES = 128
"""Fewer rows that do not join up are more likely monitors, evenly spaced."""
_SHARED_LINE_RATIO = 2.0
"""Of a bin to the median, in a mean of 64 spectra or more. Noise stays under 1.7."""
_SHARED_LINE_SHARE = 0.7
"""Of the power above the floor. Uneven phases between monitors spread it more widely."""
_SHORTEST_USUAL_FRAME = 256
_COMPARED_SAMPLES, _COMPARED_SIDE = 1 << 16, 256
_LINE_BINS = 3
"""The width of a line under the Hann window."""
_CLEAR_LINE_SHARE = 0.5
"""Noise puts about a third of its power there in the shortest rows."""
_CLEARER_LINE_RATIO = 1.5
_BROKEN_LINE_RATIO = 2.0
"""Of two mean squares, each of over 100 values, so that noise does not reach it."""
_BANDS = 128
_FEWEST_BINS_PER_BAND = 4
_SIGNIFICANT_SIGMAS = 8.0
"""Of the logarithm of a band's power, which noise does not reach in any of the bands."""
_SIGNIFICANT_RATIO = 3.0
_SAME_LINE_BINS = 2
_TITLES_OF_SAMPLES = ("turn", "t", "sample", "s", "n")


def axis_words(array: Array) -> tuple[str, ...]:
    """What each axis is called in a name such as `row2`; empty for one that is not split."""
    match array.shape:
        case (_, _):
            return "row", "column"
        case (_, long, short) if short <= MAX_COLUMNS < long:
            return "row", "", "channel"
        case (_, _, _):
            return "row", "channel", ""
    return ()


def split(contents: Contents, name: str, axis: int, is_alone: bool) -> list[str]:
    """Replace an array by its parts along an axis, and give their names."""
    array, titles = contents.arrays.pop(name), contents.titles.pop(name, None)
    word = axis_words(array)[axis]
    names = [f"{name}/{word}{index + 1}" for index in range(array.shape[axis])]
    if titles and titles.axis == axis:
        names = titles.names
    contents.arrays |= {part: arrays.taken(array, axis, index) for index, part in enumerate(names)}
    contents.is_table |= is_alone
    return names


def axis_of_signals(contents: Contents, name: str, given: Mapping[str, Any]) -> int | None:
    """The axis that counts signals, or may do so; None where the array is frames of one."""
    array = contents.arrays[name]
    has_channels = whole_number(given, "channels") == 4 or may_take_two(given)
    if len(array.shape) != 2 or is_framed(contents, name) or has_channels:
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
    bunches = [count.value for count in stated_counts(contents, name, "bunches")]
    if counts_turns and columns in bunches:
        return 1
    if counts_turns and rows in bunches:
        return 0
    if rows <= _FEW_ROWS:
        is_cut = values not in (None, columns)
        if rows == 2 and (is_cut or is_iq_in_turn):
            return 0
        if counts_turns and _lines_differ(array, only_if_clear=rows > 2 or bool(length)):
            return 0
        return 0 if _has_clock(array) or any(_rows_differ(array)) else None
    if values == rows:
        return None
    if counts_turns and values != columns and _columns_may_be_bunches(array):
        return 1
    may_be_monitors = columns <= _MOST_MONITORS
    if may_be_monitors and _columns_are_signals(array, values == columns, counts_turns):
        return 1
    return 0 if all(_rows_differ(array)) else None  # x, y, x, y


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


def _columns_are_signals(array: Array, rows_are_frame_long: bool, counts_turns: bool) -> bool:
    rows, columns = array.shape
    are_like_frames = rows_are_frame_long or _is_round(columns)
    if not counts_turns or rows <= MAX_COLUMNS:
        is_odd = _is_round(rows) or columns < _SHORTEST_USUAL_FRAME
        return rows > columns and is_odd and not are_like_frames
    block = _top_block(array)
    square = block[:, : len(block)]
    along_rows = _share_of_line(square - square.mean(axis=0))  # without the closed orbit
    along_columns = _share_of_line(square[: square.shape[1]].T)
    if along_columns < _CLEAR_LINE_SHARE:
        return rows > columns and not are_like_frames and along_rows < _CLEAR_LINE_SHARE
    # A beam's phase advances evenly from turn to turn, but mostly unevenly between monitors.
    if along_columns > _CLEARER_LINE_RATIO * along_rows:
        return True
    if rows > columns and not are_like_frames:
        return True
    return rows >= columns and not rows_are_frame_long and not _rows_join_up(block)


def _top_block(array: Array) -> NDArray[np.float64]:
    block = array.rows(0, _COMPARED_SIDE).real.astype(float)
    block[~np.isfinite(block)] = 0  # a dead monitor
    block -= block.mean()
    return block


def _columns_may_be_bunches(array: Array) -> bool:
    """Whether the columns share one line, as the bunches of a ring share their tune.

    A coupled-bunch mode also runs along the rows, just as a line does through frames.
    """
    rows, columns = array.shape
    if rows <= MAX_COLUMNS or columns > _MOST_BUNCHES or _is_round(columns):
        return False
    block = _top_block(array)
    power = np.mean([_power(column) for column in block.T], axis=0)[_LINE_BINS:]  # without drifts
    floor = np.median(power)
    if not power.max() > _SHARED_LINE_RATIO * floor:
        return False
    if _share(np.maximum(power - floor, 0)) < _SHARED_LINE_SHARE:
        return False
    return rows >= _FEWEST_TURNS_OF_BUNCHES or _rows_join_up(block)


def _rows_join_up(block: NDArray[np.float64]) -> bool:
    """Whether a line runs on across the ends of the rows, as it must from frame to frame.

    That proves no frames: it does so too along evenly spaced monitors round a whole ring.
    """
    run = block.ravel()
    middle, neighbours = run[1:-1], run[:-2] + run[2:]  # for a sinusoid, these are in proportion
    misfit = (neighbours - middle * (neighbours @ middle) / (middle @ middle)) ** 2
    length = block.shape[1]
    at_ends = misfit[length - 2 :: length].mean() + misfit[length - 1 :: length].mean()
    return not at_ends / 2 > _BROKEN_LINE_RATIO * misfit.mean()


def _share_of_line(rows: NDArray[np.float64]) -> float:
    """The typical share of a row's power that is in one line, without slow drifts."""
    with np.errstate(all="ignore"):
        shares = [_share(_power(np.diff(row))) for row in rows]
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


def _first_rows(array: Array) -> NDArray[Any]:
    rows, columns = array.shape
    return array.read((slice(0, min(rows, _FEW_ROWS)), slice(0, min(columns, _COMPARED_SAMPLES))))


def _has_clock(array: Array) -> bool:
    return any(is_rising(arrays.in_memory(row)) for row in _first_rows(array))


def _first_spectra(array: Array) -> list[NDArray[np.float64]]:
    with np.errstate(all="ignore"):
        return [power for power in map(_power, _first_rows(array)) if 0 < power.sum() < np.inf]


def _rows_differ(array: Array) -> list[bool]:
    """For each of the first rows and the next, whether each has a peak that the other lacks."""
    pairs = itertools.pairwise(_first_spectra(array))
    return [_has_own_peak(a, b) and _has_own_peak(b, a) for a, b in pairs] or [False]


def _lines_differ(array: Array, only_if_clear: bool) -> bool:
    """Whether two neighbours' highest bins lie apart. In a noisy sideband, they may by chance."""
    spectra = _first_spectra(array)
    if only_if_clear:
        spectra = [power for power in spectra if _share(power) > _CLEAR_LINE_SHARE]
    return bool(np.any(np.abs(np.diff([power.argmax() for power in spectra])) > _SAME_LINE_BINS))


def _share(power: NDArray[np.float64]) -> float:
    return float(np.sort(power)[-_LINE_BINS:].sum() / power.sum())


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
