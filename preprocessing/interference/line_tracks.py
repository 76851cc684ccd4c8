"""Follow sinusoids from frame to frame, and take out those that are tones.

A tone keeps its strength, where a narrow sideband's is random. So each line has a score for
steadiness. With a high one it is known, and is taken out where it is expected, even from inside a
sideband. With a negative one it is left in. Any other must be unmistakable to be taken out.
Frequencies are in spectrum bins, and a strength is a power ÷ the floor of one bin.
"""

import math

import numpy as np

from preprocessing.arrays import Doubles
from preprocessing.folding import folded_tune
from preprocessing.interference.band import Band, hide, remove_unless_beam
from preprocessing.interference.candidates import (
    CLEAR,
    fits_cleanly,
    is_unmistakable,
    next_candidate,
    stands_alone,
)
from preprocessing.interference.sinusoid import FIT_BINS, SinusoidFit, best_fit
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import place_of_highest
from preprocessing.kernels.state import State

_MAX_LINES = 64
STRONG_LINE = 60.0
"""Times the floor. Such a tone is found in every frame."""

# Scores, in steady frames.
_KNOWN = 4.0  # from here, a line is taken out where it is expected
_HIGHEST_SCORE = 10.0  # so that a tone which has gone is soon forgotten
_REMEMBERED_AS_RANDOM = -1.5  # under this, a line stays listed in frames without it
_LOWEST_SCORE = -6.0  # so that a tone which takes a sideband's place can still become known

# What one frame adds to a score. Among other peaks, which may be the cause, a frame counts less.
_IF_STEADY = 1.0
_IF_STEADY_IN_A_GROUP = 0.5
_IF_RANDOM = -3.0
_IF_UNSTEADY_IN_A_GROUP = -0.25
_IF_KNOWN_BUT_UNSTEADY = -0.5
_IF_KNOWN_BUT_MISSING = -1.0
_IF_FADED_WHILE_CROSSING = -0.3
_IF_NEW_AND_ABSENT = -0.5  # a neighbour may have masked it
_IF_RANDOM_AND_ABSENT = 0.25  # it is slowly forgotten

# Changes of log strength from one frame to the next.
_VERY_STEADY = 0.3  # 1.3 dB; asked of a line that has other reasons against it
_NOISE_SIGMAS = 1.5  # the same for a weak one, whose strength the noise moves
_STEADY = 0.65  # 2.8 dB
_RANDOM = 1.1  # 4.8 dB; a sideband exceeds it in half of its frames, a flickering tone seldom
_GONE = 1.6  # 7 dB; what is found at a known line's place is then not that line

# Distances from a line's expected place.
_FIXED_BINS = 0.3  # a weak tone is that near, even among other peaks
_STEADY_BINS = 1.0  # a tone is that near, where speckle jumps about
_SEARCHED_BINS = 2  # for a known line's highest bin
_SAME_LINE_BINS = 3.0  # within this, a line is still itself
_LONGEST_HOP_BINS = 60.0  # within this, a line of like strength may be a quickly drifting one

_SMOOTHING = 0.2  # the share of one frame in a known line's drift and strength


class LineList(State):
    """The lines of one frame. Of each array, the first `count` values are in use."""

    centre: Doubles
    strength: Doubles
    score: Doubles
    drift: Doubles
    """Bins per frame."""
    count: int

    def __init__(self) -> None:
        self.centre = np.zeros(_MAX_LINES)
        self.strength = np.zeros(_MAX_LINES)
        self.score = np.zeros(_MAX_LINES)
        self.drift = np.zeros(_MAX_LINES)

    @kernel
    def append(self, centre: float, strength: float, score: float, drift: float) -> None:
        """The caller sees to it that the list is not full."""
        self.centre[self.count] = centre
        self.strength[self.count] = strength
        self.score[self.count] = score
        self.drift[self.count] = drift
        self.count += 1

    @kernel
    def count_near(self, centre: float, reach: float, among: int) -> int:
        """How many of the first `among` lines lie within `reach` bins of `centre`."""
        near = 0
        for line in range(among):
            near += abs(self.centre[line] - centre) < reach
        return near


@kernel
def _fit_near(band: Band, expected: float) -> SinusoidFit:
    first = round(expected) - _SEARCHED_BINS
    peak = first + place_of_highest(band.power[first : first + 2 * _SEARCHED_BINS + 1])
    return best_fit(band.bins, band.power, band.response, peak)


@kernel
def _follow_lone(band: Band, lines: LineList, line: int) -> float:
    """Remove a known line if it is there, and renew its entry. Gives what that scores."""
    expected = lines.centre[line]
    fit = _fit_near(band, expected)
    change = math.log(fit.strength / lines.strength[line] + 1e-30)
    if not (abs(change) < _GONE and abs(fit.centre - expected) < _SAME_LINE_BINS):
        return _IF_KNOWN_BUT_MISSING
    remove_unless_beam(band, fit, is_steady=True)
    lines.centre[line] = fit.centre
    lines.drift[line] += _SMOOTHING * (fit.centre - expected)
    lines.strength[line] *= math.exp(_SMOOTHING * change)
    if not (abs(change) < _STEADY and fit.strength > CLEAR * fit.background):
        return _IF_KNOWN_BUT_UNSTEADY
    if fits_cleanly(fit, band.resolution) or abs(change) < _VERY_STEADY:
        return _IF_STEADY
    return 0.0


@kernel
def _is_crossing(lines: LineList, line: int) -> bool:
    return lines.count_near(lines.centre[line], FIT_BINS, lines.count) > 1


@kernel
def _follow_crossing(band: Band, lines: LineList, line: int) -> float:
    """Remove what fits at a known line that another crosses. Gives what that scores.

    No single sinusoid fits the two, so the entry coasts.
    """
    expected = lines.centre[line]
    fit = _fit_near(band, expected)
    remove_unless_beam(band, fit, is_steady=True)
    hide(band.weight, expected, _SAME_LINE_BINS)
    change = math.log(fit.strength / lines.strength[line] + 1e-30)
    return _IF_FADED_WHILE_CROSSING if change < -_GONE else 0.0


@kernel
def follow_known(band: Band, previous: LineList, found: LineList) -> None:
    """Start `found` afresh with the known lines of `previous`, and remove them from the band."""
    found.count = 0
    margin = FIT_BINS + _SAME_LINE_BINS
    for old in range(previous.count):
        expected = previous.centre[old] + previous.drift[old]
        if previous.score[old] >= _KNOWN and margin < expected < len(band.power) - margin:
            found.append(expected, previous.strength[old], previous.score[old], previous.drift[old])
    for line in range(found.count):
        if _is_crossing(found, line):
            scored = _follow_crossing(band, found, line)
        else:
            scored = _follow_lone(band, found, line)
        found.score[line] = min(found.score[line] + scored, _HIGHEST_SCORE)
    # Lines that cross get a second pass, for what the first left of them. It scores nothing.
    for line in range(found.count):
        if _is_crossing(found, line):
            _follow_crossing(band, found, line)


@kernel
def _score_of_change(fit: SinusoidFit, change: float, miss: float, is_isolated: bool) -> float:
    """What a line scores for a change of log strength, `miss` bins from its expected place."""
    if change > _RANDOM:
        return _IF_RANDOM
    is_in_place = miss < _STEADY_BINS
    if is_isolated:
        return _IF_STEADY if change < _STEADY and is_in_place else 0.0
    noise = 2 * math.sqrt(fit.background / fit.strength)  # the sigma of a tone's change
    if miss < _FIXED_BINS and change < min(_NOISE_SIGMAS * noise, _STEADY):
        return _IF_STEADY
    if change < _VERY_STEADY and is_in_place:
        return _IF_STEADY_IN_A_GROUP
    return _IF_UNSTEADY_IN_A_GROUP


@kernel
def _list_line(fit: SinusoidFit, is_isolated: bool, previous: LineList, found: LineList) -> float:
    """Append a line that continues the nearest earlier one not yet known. Gives its score."""
    nearest = -1
    least_miss = _SAME_LINE_BINS
    shortest_hop = _LONGEST_HOP_BINS
    drift = fit.sweep
    for old in range(previous.count):
        if previous.score[old] >= _KNOWN:
            continue
        moved = fit.centre - previous.centre[old]
        miss = min(abs(moved - fit.sweep), abs(moved - previous.drift[old]))
        is_alike = abs(math.log(fit.strength / previous.strength[old])) < _RANDOM
        if miss < least_miss:
            nearest = old
            least_miss = miss
        elif is_isolated and is_alike and abs(moved) < shortest_hop:
            drift = moved  # a guess: the next frame will tell
            shortest_hop = abs(moved)
    if nearest < 0:
        score = _IF_STEADY if is_isolated else 0.0
    else:
        change = abs(math.log(fit.strength / previous.strength[nearest]))
        scored = _score_of_change(fit, change, least_miss, is_isolated)
        score = max(previous.score[nearest] + scored, _LOWEST_SCORE)
        drift = fit.centre - previous.centre[nearest]
    found.append(fit.centre, fit.strength, score, drift)
    return score


@kernel
def _is_listed(fit: SinusoidFit, found: LineList, known: int) -> bool:
    """Whether it is a known line that was left in. Listed twice, it would seem to cross itself."""
    for line in range(known):
        is_alike = abs(math.log(fit.strength / found.strength[line])) < _GONE
        if is_alike and abs(fit.centre - found.centre[line]) < _FIXED_BINS:
            return True
    return False


@kernel
def find_new(band: Band, kept: tuple[float, float], previous: LineList, found: LineList) -> None:
    """Add the other lines to the known ones in `found`, and remove those that are tones.

    Peaks in the range of tunes `kept` are left alone.
    """
    lowest_kept, highest_kept = kept
    known = found.count
    has_removed = False
    peak = FIT_BINS - 1
    while found.count < _MAX_LINES:
        peak = next_candidate(band.power, peak + 1)
        if not peak:
            break
        is_known = band.weight[peak] == 0 and found.count_near(peak, _SAME_LINE_BINS, known) > 0
        tune = folded_tune(band.first_harmonic + peak * band.resolution)
        if is_known or lowest_kept <= tune <= highest_kept:
            continue
        fit = best_fit(band.bins, band.power, band.response, peak)
        if fit.strength < CLEAR * fit.background or _is_listed(fit, found, known):
            continue
        is_alone = stands_alone(band, peak, fit)
        is_isolated = is_alone and fits_cleanly(fit, band.resolution)
        score = _list_line(fit, is_isolated, previous, found)
        is_random = score < 0 and not band.keeps_lines
        if score >= _KNOWN or (is_alone and is_unmistakable(fit) and not is_random):
            remove_unless_beam(band, fit, is_steady=score >= _KNOWN)
            has_removed = True
    if has_removed:
        _remove_unmasked(band, found, known)


@kernel
def _remove_unmasked(band: Band, found: LineList, first_new: int) -> None:
    """A tone in the skirt of a stronger one fits only once that has been taken out."""
    margin = FIT_BINS + _SAME_LINE_BINS
    for line in range(first_new, found.count):
        centre = found.centre[line]
        if not margin < centre < len(band.power) - margin:
            continue
        if band.weight[round(centre)] == 0 or found.score[line] < 0:
            continue
        fit = _fit_near(band, centre)
        if stands_alone(band, round(centre), fit) and is_unmistakable(fit):
            remove_unless_beam(band, fit, is_steady=False)


@kernel
def remember_absent(previous: LineList, found: LineList) -> None:
    """Keep a line listed through a frame without it, if it was clearly random or nearly known.

    A sideband fits a sinusoid only now and then, and so does a weak tone among other peaks.
    """
    for old in range(previous.count):
        score = previous.score[old]
        if score < _REMEMBERED_AS_RANDOM:
            score += _IF_RANDOM_AND_ABSENT
        elif _IF_STEADY < score < _KNOWN and previous.strength[old] < STRONG_LINE:
            score += _IF_NEW_AND_ABSENT
        else:
            continue
        centre = previous.centre[old]
        if found.count < _MAX_LINES and not found.count_near(centre, _SAME_LINE_BINS, found.count):
            found.append(centre, previous.strength[old], score, 0.0)
