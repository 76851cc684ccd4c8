"""Find sinusoids in each frame, and follow them from frame to frame.

A tone keeps its strength, where a narrow sideband's is random. So each line has a score for
steadiness. With a high one it is known, and is taken out where it is expected, even from inside a
sideband. With a negative one it is left in. Any other must be unmistakable to be taken out.
Frequencies are in spectrum bins, and a strength is a power ÷ the floor of one bin.
"""

import math

from preprocessing.arrays import Doubles
from preprocessing.folding import folded_tune
from preprocessing.interference.band import (
    Band,
    _blank,
    _remove,
)
from preprocessing.interference.candidates import (
    _CLEAR,
    _RAISED,
    _UNMISTAKABLE,
    _UNMISTAKABLE_SWEPT,
    _fits_cleanly,
    _is_alone,
    _next_candidate,
)
from preprocessing.interference.sinusoid import FIT_BINS, best_fit
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import place_of_highest

COLUMNS = 4
_CENTRE, _STRENGTH, _SCORE, _DRIFT = range(COLUMNS)
"""The columns of a list of lines."""

# A steady frame scores 1.
_KNOWN, _HIGHEST_SCORE, _LOWEST_SCORE, _UNSTEADY = 4.0, 10.0, -6.0, -3.0
# Changes of log strength. A tone that flickers by 6 dB passes the last in 4 % of frames, and a
# sideband in 50 %.
_VERY_STEADY, _STEADY, _RANDOM, _GONE = 0.3, 0.65, 1.1, 1.6
_FADED_IN_A_CROWD, _UNSTEADY_IN_A_GROUP = -0.3, -0.25  # doubts, where other peaks may be the cause
_SAME_LINE_BINS = 3.0  # how far from its expected place a line is still itself
_FORGETTING = 0.25  # of a negative score, in a frame without the line
_STEADY_BINS = 1.0  # a tone is that near its expected place, where speckle jumps about
_LONGEST_HOP_BINS = 60.0
_SMOOTHING = 0.2  # of a known line's drift and strength


@kernel
def _enter(line: Doubles, centre: float, strength: float, score: float, drift: float) -> None:
    line[_CENTRE], line[_STRENGTH], line[_SCORE], line[_DRIFT] = centre, strength, score, drift


@kernel
def follow_known(band: Band, previous: Doubles, found: Doubles) -> int:
    """Remove the known lines of `previous`, list them in `found`, and count them."""
    count, margin = 0, FIT_BINS + _SAME_LINE_BINS
    for old in previous:
        expected = old[_CENTRE] + old[_DRIFT]
        if old[_SCORE] >= _KNOWN and margin < expected < len(band.power) - margin:
            _enter(found[count], expected, old[_STRENGTH], old[_SCORE], old[_DRIFT])
            count += 1
    # Two lines that cross fit no single sinusoid: they coast, and get a second pass.
    for is_first_pass in (True, False):
        for line in found[:count]:
            expected, crowd = line[_CENTRE], 0
            for other in found[:count]:
                crowd += abs(other[_CENTRE] - expected) < FIT_BINS
            if crowd == 1 and not is_first_pass:
                continue
            near = round(expected) - 2
            peak = near + place_of_highest(band.power[near : near + 5])
            fit = best_fit(band.bins, band.power, band.response, peak)
            centre, _, _, strength, background = fit
            change, score = math.log(strength / line[_STRENGTH] + 1e-30), -1.0
            if crowd > 1:
                score = _FADED_IN_A_CROWD if is_first_pass and change < -_GONE else 0.0
                _remove(band, fit)
                _blank(band.usable, expected, _SAME_LINE_BINS)
            elif abs(change) < _GONE and abs(centre - expected) < _SAME_LINE_BINS:
                score = -0.5
                if abs(change) < _STEADY and strength > _CLEAR * background:
                    is_clean = _fits_cleanly(strength, background, band.resolution)
                    score = 1.0 if is_clean or abs(change) < _VERY_STEADY else 0.0
                _remove(band, fit)
                line[_CENTRE] = centre
                line[_DRIFT] += _SMOOTHING * (centre - expected)
                line[_STRENGTH] *= math.exp(_SMOOTHING * change)
            line[_SCORE] = min(line[_SCORE] + score, _HIGHEST_SCORE)
    return count


@kernel
def _inherit(previous: Doubles, line: Doubles, sweep: float, is_alone: bool) -> None:
    """Continue the nearest earlier line. Among other peaks it must be steadier to score."""
    line[_SCORE], line[_DRIFT] = 1.0 if is_alone else 0.0, sweep
    nearest, least_miss, shortest_hop = -1, _SAME_LINE_BINS, _LONGEST_HOP_BINS
    for index, old in enumerate(previous):
        drift = line[_CENTRE] - old[_CENTRE]
        miss = min(abs(drift - sweep), abs(drift - old[_DRIFT]))
        is_alike = abs(math.log(line[_STRENGTH] / old[_STRENGTH])) < _RANDOM
        if old[_SCORE] < _KNOWN and miss < least_miss:
            nearest, least_miss = index, miss
        elif old[_SCORE] < _KNOWN and is_alone and is_alike and abs(drift) < shortest_hop:
            line[_DRIFT], shortest_hop = drift, abs(drift)  # the next frame will tell
    if nearest >= 0:
        old = previous[nearest]
        change, score = abs(math.log(line[_STRENGTH] / old[_STRENGTH])), 0.0
        if change > _RANDOM:
            score = _UNSTEADY
        elif change < (_STEADY if is_alone else _VERY_STEADY) and least_miss < _STEADY_BINS:
            score = 1.0 if is_alone else 0.5
        elif not is_alone:
            score = _UNSTEADY_IN_A_GROUP
        line[_SCORE] = max(old[_SCORE] + score, _LOWEST_SCORE)
        line[_DRIFT] = line[_CENTRE] - old[_CENTRE]


@kernel
def _keep_random(previous: Doubles, found: Doubles, count: int) -> int:
    """A sideband fits a sinusoid only now and then: remember it through the frames between."""
    for old in previous:
        is_kept = old[_SCORE] < _UNSTEADY / 2 and count < len(found)
        for line in found[:count]:
            is_kept &= abs(line[_CENTRE] - old[_CENTRE]) >= _SAME_LINE_BINS
        if is_kept:
            _enter(found[count], old[_CENTRE], old[_STRENGTH], old[_SCORE] + _FORGETTING, 0.0)
            count += 1
    return count


@kernel
def find_new(
    band: Band, kept: tuple[float, float], previous: Doubles, found: Doubles, known: int
) -> int:
    """Add to the `known` lines in `found`, count all, and remove them, but not at `kept` tunes."""
    count, power = known, band.power
    peak = FIT_BINS - 1
    while count < len(found):
        peak = _next_candidate(power, peak + 1)
        if not peak:
            break
        is_known = False
        for line in found[:known]:
            is_known |= abs(line[_CENTRE] - peak) < _SAME_LINE_BINS and band.usable[peak] == 0
        tune = folded_tune(band.first_harmonic + peak * band.resolution)
        if is_known or kept[0] <= tune <= kept[1]:
            continue
        fit = best_fit(band.bins, power, band.response, peak)
        centre, sweep, _, strength, background = fit
        if strength < _CLEAR * background:
            continue
        new = found[count]
        new[_CENTRE], new[_STRENGTH] = centre, strength
        count += 1
        is_alone = _is_alone(band, peak, sweep, strength)
        is_clean = _fits_cleanly(strength, background, band.resolution)
        _inherit(previous, new, sweep, is_alone and is_clean)
        # On a raised background, speckle of a narrow sideband can mimic a line: ask for more.
        unmistakable = _UNMISTAKABLE_SWEPT if sweep else _UNMISTAKABLE
        needed = unmistakable * background * min(max(background / _RAISED[0], 1.0), _RAISED[1])
        is_random = new[_SCORE] < 0 and not band.keeps_lines
        if new[_SCORE] >= _KNOWN or (is_alone and strength > needed and not is_random):
            _remove(band, fit)
    return _keep_random(previous, found, count)
