"""Find the stretch of a turn-by-turn record in which a kick rings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from preprocessing.arrays import Doubles
from schottky_tune.review import lines
from schottky_tune.review.lines import Line, floor_of, measure_line, tapered

LONGEST_RECORD = 1 << 18  # turns; a longer run is searched too slowly, and is a history
_SHORTEST_WINDOW = 32  # turns
_LONGEST_WINDOW = 4096  # turns; a longer ringing fills a frame, and the chain finds it
_HOPS = 4  # in a window
_FEWEST_WINDOWS = 4  # side by side in the record, to compare one with the others
_END_SPECTRA = 5  # two windows' worth, which show what stood before a kick or stays after it
_RISE = 50.0  # in power over the quiet level; noise reaches about 20 in a long record
_RINGING_SHARE = 0.04  # of the peak power. Below it, echoes of the kick may have other phases
_RINGING_RISE = 4.0  # in power over the quiet level; below it, the turns add only noise
_LEAD_SHARE = 0.5  # of the peak power, which a window has once most of it is past the kick
_ALONE_RISE = 30.0  # in power over the rest of the record; a random band's bursts reach 10
_ONSET_RISE = 300.0  # the same over the turns before it alone, which may be quiet by chance
_SURVEY_TURNS = 2048  # at a time, in which a moving tune is still a line


class Kick(NamedTuple):
    """A line that is there for only a part of the record."""

    line: Line
    start: int
    stop: int
    is_only_one: bool
    """Its line is not raised a second time."""


class _Burst(NamedTuple):
    rise: float
    window: int
    tune: float
    powers: Doubles
    """At that tune, for each place of the window."""
    quiet: float


def find_kick(
    turns: Doubles, searched: tuple[float, float], near: float | None = None
) -> Kick | None:
    """The clearest kick in the searched tunes, or the one at the tune `near`."""
    bursts = sorted(_bursts(turns, searched, near), key=lambda burst: -burst.rise)
    # Each is tried, as a spike or an orbit step rises too but has no line.
    kicks = (_measured(turns, burst, searched) for burst in bursts)
    return next(filter(None, kicks), None)


def is_one_kick(turns: Doubles, searched: tuple[float, float], frame_length: int) -> bool:
    """Whether a long run is a single kick, which frames would cut or lose to a steady line.

    A run in which another line comes, goes or moves is a history, and needs its frames.
    """
    kick = find_kick(lines.without_lines(turns, lines.steady_tunes(turns)), searched)
    if kick is None or not kick.is_only_one:
        return False
    tunes = _lines_in(turns[: kick.start], searched) + _lines_in(turns[kick.stop :], searched)
    others = [tune for tune in tunes if lines.are_apart(tune, kick.line.tune, _SURVEY_TURNS)]
    if not others:
        return kick.stop - kick.start < frame_length
    return all(lines.is_steady(turns, tune) for tune in others)


def _lines_in(turns: Doubles, searched: tuple[float, float]) -> list[float]:
    """The strongest clear line of each block."""
    tunes = []
    for start in range(0, len(turns) - _SURVEY_TURNS + 1, _SURVEY_TURNS):
        peaks = lines.peaks_of(turns[start : start + _SURVEY_TURNS])
        clear = [peak.frequency for peak in peaks if peak.height > lines.CLEAR_HEIGHT]
        tunes += [tune for tune in clear if searched[0] < tune < searched[1]][:1]
    return tunes


def _bursts(turns: Doubles, searched: tuple[float, float], near: float | None) -> Iterator[_Burst]:
    """The highest rise that each length of window shows."""
    window = _SHORTEST_WINDOW
    while window <= min(len(turns) // _FEWEST_WINDOWS, _LONGEST_WINDOW):
        rows = sliding_window_view(turns, window)[:: window // _HOPS]
        power = np.abs(np.fft.rfft(tapered(rows))) ** 2
        tunes = np.fft.rfftfreq(window)
        quiet = _quiet_level(power)
        low, high = searched if near is None else (near, near)
        is_searched = np.abs(tunes - np.clip(tunes, low, high)) <= 0.5 / window
        rises = is_searched * _highest_peaks(power) / quiet
        best = int(rises.argmax())
        if rises[best] > _RISE:
            yield _Burst(rises[best], window, tunes[best], power[:, best], quiet[best])
        window *= 2


def _highest_peaks(power: Doubles) -> Doubles:
    """For each bin, the most that it holds as a peak. A line's skirts rise with it."""
    padded = np.pad(power, ((0, 0), (1, 1)), constant_values=np.inf)
    is_peak = (power >= padded[:, :-2]) & (power >= padded[:, 2:])
    return np.asarray((power * is_peak).max(axis=0))


def _quiet_level(power: Doubles) -> Doubles:
    """Each bin's power without the kick: a steady line is in it, and so is the noise."""
    usual = np.median(power, axis=0)
    before = power[:_END_SPECTRA].mean(axis=0)
    after = power[-_END_SPECTRA:].mean(axis=0)
    least = np.minimum.reduce([usual, before, after])
    return np.maximum(least, floor_of(usual))


def _measured(turns: Doubles, burst: _Burst, searched: tuple[float, float]) -> Kick | None:
    powers = burst.powers
    top = int(powers.argmax())
    faint = max(_RINGING_SHARE * powers[top], _RINGING_RISE * burst.quiet)
    first = top - _leading(powers[top::-1] > _LEAD_SHARE * powers[top]) + 1
    last = top + _leading(powers[top:] > faint) - 1
    before = powers[: max(first - _HOPS + 1, 0)]
    rest = np.r_[before, powers[last + 1 :]]
    is_alone = len(rest) > 0 and powers[top] > _ALONE_RISE * np.median(rest)
    has_onset = len(before) >= _END_SPECTRA and powers[top] > _ONSET_RISE * np.median(before)
    if not (is_alone or has_onset):
        return None
    hop = burst.window // _HOPS
    start, stop = first * hop, last * hop + burst.window
    near = burst.tune - 1 / burst.window, burst.tune + 1 / burst.window
    line = measure_line(turns[start:stop], searched, near)
    if line is None:
        return None
    is_only_one = rest.max() < max(_LEAD_SHARE**2 * powers[top], _RISE * burst.quiet)
    return Kick(line, start, stop, bool(is_only_one))


def _leading(flags: NDArray[np.bool_]) -> int:
    """How many are true before the first that is not."""
    return int(np.argmin(np.r_[flags, False]))
