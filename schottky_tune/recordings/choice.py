"""Pick the signal from the arrays of a file."""

import difflib
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays, layout
from schottky_tune.recordings.arrays import Array, Contents
from schottky_tune.recordings.facts import (
    MAX_COLUMNS,
    is_rising,
    may_take_two,
    role_of,
    states_iq,
    states_only_iq,
    whole_number,
)
from schottky_tune.recordings.names import listing, matches, members, planes, short, x_and_y
from schottky_tune.text import printable

_PHASES = ("phase", "angle", "arg", "phi")
_I_AND_Q = (("i", "q"), ("real", "imag"), ("re", "im"), ("inphase", "quadrature"))
_PART = re.compile(
    r"((?P<array>.*)/)? *((?P<axis>row|column|channel) ?(?P<number>\d{1,9})|frames) *",
    re.IGNORECASE,
)


class Signal(NamedTuple):
    name: str
    samples: Array
    """With any channels just before the last axis."""
    note: str = ""
    """How the file was understood, where it could have been otherwise."""


def split_columns(contents: Contents) -> None:
    """Squeeze every array, and make one of samples × columns into a table."""
    contents.arrays = {name: arrays.squeezed(array) for name, array in contents.arrays.items()}
    is_alone = len(signals_of(contents)) == 1
    for name, array in list(contents.arrays.items()):
        if len(array.shape) == 2 and array.shape[1] <= MAX_COLUMNS < array.shape[0]:
            layout.split(contents, name, 1, is_alone)


def clocks(contents: Contents) -> list[str]:
    """The columns that count time or samples, those that are named as times first."""
    first_columns = itertools.islice(contents.arrays, MAX_COLUMNS if contents.is_table else 0)
    return [name for name in contents.arrays if role_of(name) == "time"] + [
        name for name in first_columns if not role_of(name) and is_rising(contents.arrays[name])
    ]


def choose(contents: Contents, dataset: str | None, given: Mapping[str, Any]) -> Signal:
    if dataset is None:
        names = _obvious(contents, signals_of(contents), given)
    elif not (names := _find(contents, dataset, given)):
        for part in dataset.split(","):
            names += _find(contents, part, given) or _refuse_unknown(contents, part)
    note = ""
    if len(names) == 1 and (axis := layout.axis_of_signals(contents, names[0], given)) is not None:
        names, note = _choose_along(contents, names[0], axis, given)
    parts = [contents.arrays[name] for name in names]
    has_two_rows = len(parts) == 1 and parts[0].shape[:-1] == (2,) and not may_take_two(given)
    if has_two_rows and not layout.is_framed(contents, names[0]):
        note = (
            "Its two rows are taken as frames; if they are signals, give --dataset row1 or row2, "
            "or row1,row2 for I and Q."
        )
    if len({part.shape for part in parts}) > 1:
        raise InputError(f"{listing(contents, names)} differ in shape")
    if len(parts) == 2 and may_take_two(given) and not _i_and_q(contents, names):
        x, y = map(printable, names)
        return Signal(names[0], arrays.stacked(parts), f"{x} is taken as x, and {y} as y.")
    if len(parts) == 2 and "c" not in (parts[0].dtype.kind, parts[1].dtype.kind):
        if phases := [name for name in names if short(name) in _PHASES]:
            raise InputError(
                f"{printable(phases[0])!r} is a phase, and neither I nor Q; "
                "save the samples as I and Q, or as complex numbers"
            )
        return Signal(names[0], arrays.as_complex(*parts), note)
    if len(parts) not in (1, 4):
        raise InputError(
            "--dataset takes one signal, a real I and Q, or four electrodes; "
            "for x and y, give --channels 2"
        )
    return Signal(names[0], parts[0] if len(parts) == 1 else arrays.stacked(parts), note)


def _choose_along(
    contents: Contents, name: str, axis: int, given: Mapping[str, Any]
) -> tuple[list[str], str]:
    """Choose among the rows or the columns of an array that may not be frames."""
    rows, columns = contents.arrays[name].shape
    word = layout.axis_words(contents.arrays[name])[axis]
    length = whole_number(given, "frame_length")
    as_frames = f"if each row is a frame of one signal, give --dataset {printable(name)}/frames"
    if rows > MAX_COLUMNS:
        as_frames += f"; if each column is, --frame-length {rows}"
    parts = layout.split(contents, name, axis, is_alone=True)
    signals = signals_of(contents, parts)
    # Two rows that could also be two frames of I, Q, I, Q are not taken for I and Q.
    may_be_frames = len(parts) == 2 and (length is None or columns == 2 * length)
    names = _plain_choice(contents, signals, given, may_pair=not may_be_frames)
    if names is None:
        several = f"its {word}s may be {len(signals)} signals"
        raise InputError(f"{several}; {_pick_one(contents, signals)}; {as_frames}")
    taken = " and ".join(map(printable, names))
    role = "are taken as I and Q" if len(names) == 2 else "is taken as the signal"
    return names, f"{taken} {role}; {as_frames}."


def signals_of(contents: Contents, among: Sequence[str] | None = None) -> list[str]:
    """The arrays that may be samples."""
    times = clocks(contents)
    names = [name for name in (contents.arrays if among is None else among) if name not in times]
    unnamed = [name for name in names if not role_of(name)]
    names = unnamed or [name for name in names if not is_rising(contents.arrays[name])]
    return [name for name in names if contents.arrays[name].size > MAX_COLUMNS] or names


def holds_i_and_q(contents: Contents) -> bool:
    """Whether a real signal has I and Q in turn, as the only one of an IQ recorder's file must."""
    signals = signals_of(contents)
    is_whole = len(signals) == 1 and short(signals[0]) not in itertools.chain(*_I_AND_Q)
    return contents.alternates_iq or (is_whole and states_only_iq(contents.scalars))


def _obvious(contents: Contents, signals: list[str], given: Mapping[str, Any]) -> list[str]:
    if not signals:
        times = listing(contents, clocks(contents)) if clocks(contents) else ""
        found = contents.unread or (times and f"the only column with values is the clock, {times}")
        raise InputError("it holds no array of samples" + f": {found}" * bool(found))
    if "recording_version" in contents.scalars and "samples" in signals:
        return ["samples"]
    names = _plain_choice(contents, signals, given, may_pair=contents.is_table)
    if names is None:
        raise InputError(f"it holds {len(signals)} signals; {_pick_one(contents, signals)}")
    return names


def _pick_one(contents: Contents, signals: list[str]) -> str:
    pair = " (or both, if they are I and Q, with a comma between)" * (len(signals) == 2)
    return f"pick one{pair} with --dataset NAME: {listing(contents, signals)}"


def _plain_choice(
    contents: Contents, signals: list[str], given: Mapping[str, Any], may_pair: bool
) -> list[str] | None:
    """The one signal, I and Q, or the electrodes, where names or settings leave no doubt."""
    if len(signals) == 1:
        if (monitor := signals[0].rpartition("/")[0]) and short(signals[0]) in ("x", "y"):
            _in_plane(contents, monitor, given.get("plane"), given["turn_by_turn"])
        return signals
    if pair := _i_and_q(contents, signals):
        return pair
    short_names = [short(name) for name in signals]
    if may_take_two(given) and (named := x_and_y(signals)):
        return named
    channels = whole_number(given, "channels")
    if channels in (2, 4) or may_take_two(given):
        is_plain = contents.is_table or short_names == list("abcd")
        return (
            signals if is_plain and len(signals) in ((channels,) if channels else (2, 4)) else None
        )
    if short_names.count(given.get("plane", "none given")) == 1:
        return [signals[short_names.index(given["plane"])]]
    is_iq = given.get("center_frequency") is not None or states_iq(contents.scalars)
    is_real = all(contents.arrays[name].dtype.kind != "c" for name in signals)
    is_pair = may_pair and len(signals) == 2 and is_real and not contents.alternates_iq
    return signals if is_iq and is_pair else None


def _i_and_q(contents: Contents, signals: list[str]) -> list[str] | None:
    """The two longest arrays, if they are so named. Recorders keep shorter ones beside them."""
    longest = max((contents.arrays[name].size for name in signals), default=0)
    names = [name for name in signals if contents.arrays[name].size == longest]
    words = [re.sub(r"data|^ch\d+|[\W_]", "", short(name)) for name in names]
    for pair in _I_AND_Q:
        if sorted(words) == sorted(pair):
            return [names[words.index(word)] for word in pair]
    return None


def _in_plane(contents: Contents, monitor: str, plane: Any, counts_turns: bool) -> list[str]:
    """Refuses a monitor's only plane where the other one is asked for."""
    found = planes(contents, monitor)
    if not counts_turns:  # where V is a voltage
        found = [(name, its_plane) for name, its_plane in found if short(name) not in ("h", "v")]
    if any(is_rising(contents.arrays[name]) for name, _ in found):  # x and y of a graph
        return []
    names = [name for name, its_plane in found if its_plane == plane]
    if found and not names and plane in ("x", "y"):
        other = found[0][1]
        raise InputError(f"{printable(monitor)} has only the plane {other}; give --plane {other}")
    return names


def _find(contents: Contents, wanted: str, given: Mapping[str, Any]) -> list[str]:
    """An array, a part of one, or the signal of a group; empty where nothing has that name."""
    found = matches(contents, wanted) or _titled(contents, wanted) or _numbered(contents, wanted)
    if len(found) != 1 and may_take_two(given):
        if named := x_and_y([name for name, _ in planes(contents, wanted)]):
            return named
    elif len(found) != 1:
        found = _in_plane(contents, wanted, given.get("plane", "x"), given["turn_by_turn"]) or found
    if len(found) > 1:
        raise InputError(f"--dataset {wanted} could be any of {listing(contents, found)}")
    if found or not (signals := signals_of(contents, members(contents, wanted))):
        return found
    names = _plain_choice(contents, signals, given, may_pair=True)
    if names is None:
        raise InputError(f"--dataset {wanted} could be any of {listing(contents, signals)}")
    return names


def _titled(contents: Contents, wanted: str) -> list[str]:
    for name, titles in list(contents.titles.items()):
        unsplit = Contents(dict.fromkeys(titles.names, contents.arrays[name]))
        if matches(unsplit, wanted) or members(unsplit, wanted) or planes(unsplit, wanted):
            layout.split(contents, name, titles.axis, is_alone=True)
            return matches(contents, wanted)
    return []


def _numbered(contents: Contents, wanted: str) -> list[str]:
    """A part by its number, as in `samples/row2`, or all rows as `samples/frames`."""
    part = _PART.fullmatch(wanted)
    if part is None:
        return []
    owners = signals_of(contents)
    if part["array"]:
        owners = matches(contents, part["array"]) or _numbered(contents, part["array"])
    words = layout.axis_words(contents.arrays[owners[0]]) if len(owners) == 1 else ()
    if part["axis"] is None:
        contents.framed.update(owners if words else ())
        return owners if words else []
    if part["axis"].lower() in words:
        is_alone = signals_of(contents) == owners
        names = layout.split(contents, owners[0], words.index(part["axis"].lower()), is_alone)
    elif contents.is_table and not part["array"] and part["axis"].lower() != "channel":
        names = list(contents.arrays)
    else:
        return []
    return names[int(part["number"]) - 1 :][:1] if int(part["number"]) else []


def _refuse_unknown(contents: Contents, wanted: str) -> list[str]:
    for name, titles in list(contents.titles.items()):
        layout.split(contents, name, titles.axis, is_alone=True)
    signals = signals_of(contents)
    nearest = difflib.get_close_matches(wanted, signals, n=len(signals) or 1, cutoff=0)
    unread = f"; {contents.unread}" if contents.unread else ""
    raise InputError(f"it has no signal {wanted!r}; it holds {listing(contents, nearest)}{unread}")
