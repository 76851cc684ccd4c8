"""Files in which each row, or each column, is a spectrum."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from preprocessing.arrays import Doubles
from preprocessing.errors import InputError
from preprocessing.settings import MIN_FRAME_LENGTH
from schottky_tune.recordings import arrays, choice, facts, misfits
from schottky_tune.recordings.arrays import Array, Contents
from schottky_tune.recordings.names import short
from schottky_tune.text import printable

_UNIT = re.compile(r"(?<![a-z])([kmg]?)hz(?![a-z])", re.IGNORECASE)
_HERTZ_PER_UNIT = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_NUMBER = re.compile(r"[-+]?\d[\d.]*([eE][-+]?\d+)?")
_EVEN_STEPS = 0.5  # of a step; frequencies are printed with few digits
_FEWEST_TRACES = 3  # numbered columns that follow one another; two may be x and y


class Axis(NamedTuple):
    """The frequency of each bin."""

    source: str
    frequencies: Doubles
    """In Hz where the file gives a unit."""


class Spectra(NamedTuple):
    """What a file of spectra holds."""

    name: str
    rows: Array
    """Spectra × bins, or spectra × channels × bins, in rising frequency."""
    stated: dict[str, Any]
    """The settings that its axes give. They have taken any given band into account."""
    notes: list[str]


def read_spectra(contents: Contents, dataset: str | None, given: Mapping[str, Any]) -> Spectra:
    """Pick the spectra, and their axes of frequency and time. The columns must be split."""
    axis = _take_named_axis(contents)
    name, rows = _choose(contents, dataset, given)
    if rows.dtype.kind == "c":
        raise InputError("--spectra takes real levels, but these are complex; save their power")
    times = next((n for n in contents.arrays if facts.role_of(n) == "time"), None)
    clock = contents.arrays[times] if times else None
    length = facts.whole_number(given, "frame_length")
    if axis is not None:
        rows = _along(rows, len(axis.frequencies), axis.source)
    elif len(rows.shape) == 1:
        rows = arrays.regrouped(rows, length) if length else arrays.with_axis(rows, 0)
    elif len(rows.shape) == 2:
        rows, axis, own_clock = _with_edges(rows, contents.column_titles)
        if own_clock is not None:
            times, clock = "the first column", own_clock
        if axis is None and rows.shape[0] == length != rows.shape[1]:
            rows = arrays.transposed(rows)
    stated: dict[str, Any] = {}
    notes: list[str] = []
    if axis is not None and given["turn_by_turn"]:
        rows = _below_half(rows, axis, given)
    elif axis is not None:
        rows, stated["band"], notes = _in_band(rows, axis, given)
    elif given["turn_by_turn"] and (rows.shape[-1] - 1).bit_count() == 1:
        notes = [
            f"Bin k is taken as the tune k / {2 * rows.shape[-1]}. If the last bin is the tune "
            "0.5, as that of an FFT is, leave it out."
        ]
    if rows.shape[-1] < MIN_FRAME_LENGTH:
        raise InputError(f"its spectra have {rows.shape[-1]} bins; {MIN_FRAME_LENGTH} are needed")
    if length not in (None, rows.shape[-1]) and axis is None:
        raise InputError(f"its spectra have {rows.shape[-1]} bins, but frame_length is {length}")
    stated["frame_length"] = rows.shape[-1]
    if times and clock is not None and clock.shape == rows.shape[:1]:
        stated |= _period(times, clock)
    return Spectra(name, rows, stated, notes)


def _take_named_axis(contents: Contents) -> Axis | None:
    """An array that is named as frequencies or tunes, or else a table's steadily rising column."""
    if "recording_version" in contents.scalars:
        return None
    runs = [name for name, array in contents.arrays.items() if len(array.shape) == 1]
    named = [n for n in runs if misfits.names_frequencies(n) or _is_axis_of_tunes(contents, n)]
    for name in named or (runs[: facts.MAX_COLUMNS] if contents.is_table else []):
        values = contents.arrays[name].rows().real.astype(float)
        is_counter = facts.role_of(name) in ("count", "time") or _counts_bins(values)
        if _is_monotonic(values) and len(contents.arrays) > 1 and (named or not is_counter):
            del contents.arrays[name]
            unit = next(
                (v for k, v in contents.scalars.items() if facts.role_of(k) == "x_unit"), ""
            )
            return Axis(repr(printable(name)), values * _hertz_per_unit(f"{name} {unit}"))
    return None


def _is_axis_of_tunes(contents: Contents, name: str) -> bool:
    """As opposed to the true tune of each spectrum."""
    return short(name) in ("tune", "tunes", "q") and contents.arrays[name].rows(0, 1)[0] == 0


def _counts_bins(values: Doubles) -> bool:
    return bool(values[0] in (0, 1) and values[-1] - values[0] == len(values) - 1)


def _hertz_per_unit(title: str) -> float:
    unit = _UNIT.search(title)
    return _HERTZ_PER_UNIT[unit[1].lower()] if unit else 1.0


def _is_monotonic(values: Doubles) -> bool:
    steps = np.diff(values)
    is_one_way = np.all(steps >= 0) or np.all(steps <= 0)
    return bool(len(values) >= MIN_FRAME_LENGTH and is_one_way and np.mean(steps != 0) > 0.5)


def _choose(contents: Contents, dataset: str | None, given: Mapping[str, Any]) -> tuple[str, Array]:
    contents.framed.update(contents.arrays)
    signals = choice.signals_of(contents)
    stems = {re.sub(r"\d+", "", name) for name in signals}
    shapes = {contents.arrays[name].shape for name in signals}
    are_runs = len(shapes) == 1 and len(shapes.pop()) == 1
    are_numbered = are_runs and len(stems) == 1 and len(signals) >= _FEWEST_TRACES
    if dataset is None and are_numbered:
        traces = arrays.stacked([contents.arrays[name] for name in signals])
        return signals[0], arrays.taken(traces, 0, 0)
    signal = choice.choose(contents, dataset, {**given, "center_frequency": None})
    return signal.name, signal.samples


def _along(rows: Array, bins: int, source: str) -> Array:
    """With the bins along the last axis."""
    if rows.shape[-1] == bins:
        return rows if len(rows.shape) > 1 else arrays.with_axis(rows, 0)
    if rows.shape[0] == bins:
        return arrays.transposed(rows)
    shape = " × ".join(map(str, rows.shape))
    raise InputError(f"{source} has {bins} frequencies, but the spectra are {shape}")


def _with_edges(table: Array, titles: list[str]) -> tuple[Array, Axis | None, Array | None]:
    """Part a table from the frequencies and the times along its top and its left."""
    if table.shape[0] > 1 and _is_monotonic(top := table.rows(0, 1)[0, 1:].astype(float)):
        corner = float(table.rows(0, 1)[0, 0])
        has_times = not _is_even(np.append(corner, top)) or _column_rises(table)
        frequencies = top if has_times else np.append(corner, top)
        body = arrays.cut(table, 0, 1, table.shape[0])
        return _without_times(body, Axis("the first row", frequencies), has_times)
    if (axis := _titled_axis(titles)) is not None:
        return _without_times(table, axis, len(axis.frequencies) < table.shape[1])
    left = arrays.taken(table, 1, 0)
    is_titled = bool(titles) and misfits.names_frequencies(titles[0])
    is_time = bool(titles) and facts.role_of(titles[0]) in ("time", "count")
    if is_time or not _column_rises(table):
        return _without_times(table, None, is_time)
    if not is_titled and not _is_frequency_column(table):
        return _without_times(table, None, has_times=True)
    unit_hz = _hertz_per_unit(titles[0] if titles else "")
    axis = Axis("the first column", left.rows().astype(float) * unit_hz)
    return arrays.transposed(arrays.cut(table, 1, 1, table.shape[1])), axis, None


def _is_frequency_column(table: Array) -> bool:
    """A spectrum's neighbours in time are more alike than its bins are: its peaks stay."""
    block = table.read((slice(0, min(table.shape[0], 1024)), slice(1, min(table.shape[1], 1024))))
    block = np.nan_to_num(block.astype(float))
    return bool(block.mean(axis=1).std() > block.mean(axis=0).std())


def _column_rises(table: Array) -> bool:
    column = arrays.taken(table, 1, 0).rows(1, 1 << 16).astype(float)
    return len(column) >= _FEWEST_TRACES and _is_even(column) and column[-1] > column[0]


def _without_times(
    table: Array, axis: Axis | None, has_times: bool
) -> tuple[Array, Axis | None, Array | None]:
    if not has_times:
        return table, axis, None
    return arrays.cut(table, 1, 1, table.shape[1]), axis, arrays.taken(table, 1, 0)


def _titled_axis(titles: list[str]) -> Axis | None:
    """From titles such as `35.2 MHz`, of all columns or of all but the first."""
    numbered = titles[1:] if titles and not _NUMBER.match(titles[0]) else titles
    numbers = [_NUMBER.match(title) for title in numbered]
    if not numbers or not all(numbers):
        return None
    values = np.array([float(number[0]) for number in numbers if number])
    if not _is_monotonic(values) or _counts_bins(values):
        return None
    return Axis("the row of titles", values * _hertz_per_unit(f"{numbered[0]} {titles[0]}"))


def _is_even(values: Doubles) -> bool:
    straight = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - straight).max() <= _EVEN_STEPS * abs(straight[1] - straight[0]))


def _rising(rows: Array, axis: Axis) -> tuple[Array, Doubles]:
    """With the straight line through the frequencies, which evens out their rounding."""
    values = axis.frequencies
    if not _is_even(values):
        raise InputError(f"the frequencies in {axis.source} are not evenly spaced")
    bins = np.arange(len(values))
    step, first = np.polyfit(bins, values - values[0], 1)
    straight = values[0] + first + step * bins
    if np.allclose(straight, values, rtol=0, atol=1e-6 * abs(step)):
        straight = values
    return (rows, straight) if step > 0 else (arrays.flipped(rows), straight[::-1])


def _in_band(
    rows: Array, axis: Axis, given: Mapping[str, Any]
) -> tuple[Array, tuple[float, float], list[str]]:
    """A given band picks a part of the file's axis. One that lies elsewhere takes its place."""
    rows, frequencies_hz = _rising(rows, axis)
    centre_hz = facts.number(given, "center_frequency")
    if centre_hz and frequencies_hz[0] < 0:
        frequencies_hz = frequencies_hz + centre_hz
    first_hz, last_hz = frequencies_hz[[0, -1]].tolist()
    band = _given_band(given)
    if band is None and first_hz < 0:
        raise InputError(
            f"the frequencies in {axis.source} start below 0 Hz; give their --center-frequency HZ"
        )
    if band is None:
        return rows, (first_hz, last_hz), []
    slack_hz = (frequencies_hz[1] - first_hz) / 2
    inside = np.flatnonzero(
        (frequencies_hz > band[0] - slack_hz) & (frequencies_hz < band[1] + slack_hz)
    )
    if not len(inside) or first_hz < 0:
        note = f"The band that you set takes the place of the frequencies in {axis.source}."
        return rows, band, [note]
    start, last = inside[[0, -1]].tolist()
    ends_hz = float(frequencies_hz[start]), float(frequencies_hz[last])
    return arrays.cut(rows, len(rows.shape) - 1, start, last + 1), ends_hz, []


def _given_band(given: Mapping[str, Any]) -> tuple[float, float] | None:
    band = given.get("band")
    if band is None:
        return None
    try:
        low, high = map(float, band.split(":") if isinstance(band, str) else band)
    except (TypeError, ValueError):
        raise InputError(f"band: expected two numbers, as LO:HI, but got {band!r}") from None
    return low, high


def _below_half(rows: Array, axis: Axis, given: Mapping[str, Any]) -> Array:
    """Turn by turn, the bins must run from a tune of 0 to the last one under 0.5."""
    rows, values = _rising(rows, axis)
    step = values[1] - values[0]
    f_rev_hz = facts.number(given, "f_rev") or facts.number(given, "sample_rate")
    half = 0.5 if values[-1] <= 1 else f_rev_hz and f_rev_hz / 2
    if half is None:
        raise InputError(f"the frequencies in {axis.source} need --f-rev HZ to become tunes")
    bins = round(half / step)
    is_whole = abs(values[0]) < step / 10 and abs(bins - half / step) < 0.1 and bins <= len(values)
    if not is_whole:
        raise InputError(
            f"with --turn-by-turn, {axis.source} must run from 0 to half of f_rev; in its place, "
            f"give --f-rev {2 * half:.9g} and --set remove_lines=false"
        )
    return arrays.cut(rows, len(rows.shape) - 1, 0, bins)


def _period(name: str, clock: Array) -> dict[str, float]:
    if clock.size < 2:
        return {}
    rate_hz = facts.rate_from_times(name, clock)
    if rate_hz is None and facts.role_of(name) == "time":  # whole seconds, not a counter
        rate_hz = facts.rate_from_times("time (s)", clock)
    return {"frame_period": 1 / rate_hz} if rate_hz and math.isfinite(rate_hz) else {}
