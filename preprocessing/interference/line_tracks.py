"""Find sinusoids in each frame, and follow them from frame to frame.

A tone keeps its strength, where a narrow sideband's is random. So each line has a score for
steadiness. With a high one it is known, and is taken out where it is expected, even from inside a
sideband. With a negative one it is left in. Any other must be unmistakable to be taken out.
Frequencies are in spectrum bins, and a strength is a power ÷ the floor of one bin.
"""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Complexes, Doubles, Floats
from preprocessing.folding import folded_tune
from preprocessing.interference.sinusoid import FIT_BINS, best_fit, subtract
from preprocessing.kernels.jit import f32, kernel
from preprocessing.kernels.lanes import place_of_highest
from preprocessing.spectrum import MAX_SIDES, Advice

COLUMNS = 4
_CENTRE, _STRENGTH, _SCORE, _DRIFT = range(COLUMNS)
"""The columns of a list of lines."""

# A steady frame scores 1.
_KNOWN, _HIGHEST_SCORE, _LOWEST_SCORE, _UNSTEADY = 4.0, 10.0, -6.0, -3.0
# Changes of log strength. A tone that flickers by 6 dB passes the last in 4 % of frames, and a
# sideband in 50 %.
_VERY_STEADY, _STEADY, _RANDOM, _GONE = 0.3, 0.65, 1.1, 1.6
_FADED_IN_A_CROWD, _UNSTEADY_IN_A_GROUP = -0.3, -0.25  # doubts, where other peaks may be the cause
_CORE_BINS, _MAIN_LOBE_BINS, _WIDEST_BLANK_BINS = 3, 1.5, 30.0  # each side of a line
_FIT_ERROR = 0.01  # of the amplitude
_RAISED = (1.6, 4.0)  # backgrounds that noise seldom gives a fit, and that it never does
_SAME_LINE_BINS = 3.0  # how far from its expected place a line is still itself
_FORGETTING = 0.25  # of a negative score, in a frame without the line
_STEADY_BINS = 1.0  # a tone is that near its expected place, where speckle jumps about
_LONGEST_HOP_BINS = 60.0
_SMOOTHING = 0.2  # of a known line's drift and strength
# Strength over the background. Noise fits a sinusoid of strength s about once in e^s bins.
_WORTH_FITTING, _CLEAR, _UNMISTAKABLE, _UNMISTAKABLE_SWEPT = 7, 12, 19, 30
_STANDS_OUT = 5
_SKIMMED_BINS = 64  # SIMD shows at once that most such stretches have no high bin
_WIDEST_LINE_TUNE = 2.5e-4  # a sideband one bin wide fits a sinusoid too, where bins are wider
_GROUP_TUNE, _GROUP_SHARE = 0.007, 0.3  # with this much power this near, it may be a satellite
_GROUP_BINS, _GROUP_SIGMAS = (8, 200), 3


class Band(NamedTuple):
    """One frame's bins. Taking a line out changes the first three."""

    bins: Complexes
    power: Floats
    usable: Floats
    response: Complexes
    advice: Advice
    first_harmonic: float
    resolution: float
    keeps_lines: bool


@kernel
def beam_allows(band: Band, centre: float) -> float:
    """The strongest line that the beam itself may have there."""
    if not band.advice.has_lines:
        return 0.0
    harmonic, lines = band.first_harmonic + centre * band.resolution, band.advice.beam_lines
    tune_bin = min(round(folded_tune(harmonic) * 2 * lines.shape[1]), lines.shape[1] - 1)
    return float(lines[math.floor(2 * harmonic) % MAX_SIDES, tune_bin])


@kernel
def _stands_out(power: Floats, k: int) -> bool:
    """A quick test that spares most peaks of noise and of sidebands the fit."""
    core, around = power[k], f32(0)
    for distance in range(1, FIT_BINS + 1):
        if distance > _CORE_BINS:
            around += power[k - distance] + power[k + distance]
        elif power[k] < power[k - distance] or power[k] <= power[k + distance]:
            return False
        else:
            core += power[k - distance] + power[k + distance]
    background = max(around / (2 * (FIT_BINS - _CORE_BINS)), f32(1))
    return bool(power[k] > _STANDS_OUT * background and core > (_CLEAR + _STANDS_OUT) * background)


@kernel
def _next_candidate(power: Floats, start: int) -> int:
    """The first peak from `start` on that is worth a fit, or 0."""
    stop = len(power) - FIT_BINS
    for first in range(start, stop, _SKIMMED_BINS):
        block, high = power[first : min(first + _SKIMMED_BINS, stop)], np.int32(0)
        for k in range(len(block)):
            high = np.int32(high + (block[k] >= f32(_WORTH_FITTING)))
        for k in range(len(block) if high else 0):
            if block[k] >= f32(_WORTH_FITTING) and _stands_out(power, first + k):
                return first + k
    return 0


@kernel
def _enter(line: Doubles, centre: float, strength: float, score: float, drift: float) -> None:
    line[_CENTRE], line[_STRENGTH], line[_SCORE], line[_DRIFT] = centre, strength, score, drift


@kernel
def _is_alone(band: Band, peak: int, sweep: float, strength: float) -> bool:
    inner = _CORE_BINS + 1 + int(abs(sweep) / 2)
    outer = min(max(round(_GROUP_TUNE / band.resolution), _GROUP_BINS[0]), _GROUP_BINS[1])
    nearby = 0.0
    for k in range(max(peak - outer, 0), min(peak + outer + 1, len(band.power))):
        nearby += (band.power[k] - 1) * (abs(k - peak) >= inner)
    return nearby < max(_GROUP_SHARE * strength, _GROUP_SIGMAS * math.sqrt(2 * outer))


@kernel
def _fits_cleanly(strength: float, background: float, resolution: float) -> bool:
    """A strong sideband about a bin wide leaves much behind."""
    is_clean = background < _RAISED[1] or strength > _STANDS_OUT * _CLEAR * background
    return resolution < _WIDEST_LINE_TUNE or is_clean


@kernel
def _blank(usable: Floats, centre: float, reach: float) -> None:
    for k in range(max(math.ceil(centre - reach), 0), min(int(centre + reach) + 1, len(usable))):
        usable[k] = 0


@kernel
def _remove(band: Band, fit: tuple[float, float, complex, float, float]) -> None:
    """Subtract it, and hide the bins where the fit's error would show."""
    centre, sweep, amplitude, strength, background = fit
    if strength > beam_allows(band, centre):
        subtract(band.bins, band.power, band.response, centre, sweep, amplitude, strength)
        # Where lines are signal, a far weaker one may be the tune, and must not be hidden.
        widest = FIT_BINS / 2 if band.keeps_lines else _WIDEST_BLANK_BINS
        imperfection = min(_FIT_ERROR * math.sqrt(strength) + math.log(background), widest)
        _blank(band.usable, centre, _MAIN_LOBE_BINS + abs(sweep) / 2 + imperfection)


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
