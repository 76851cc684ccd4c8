"""Find sinusoids in each frame, and follow them from frame to frame.

A new one must be unmistakable. One that has kept its strength for a few frames is known, and is
taken out where it is expected, even from inside a sideband.
"""

import math

from preprocessing.folding import folded_tune
from preprocessing.interference.sinusoid import FIT_BINS, best_fit, subtract
from preprocessing.jit import f32, kernel
from preprocessing.spectrum import Complexes, Doubles, Floats

COLUMNS = 5
CENTRE, SIGMA, _STRENGTH, _STREAK, _DRIFT = range(COLUMNS)
"""The columns of a list of lines, in bins and frames. Only lines that are signal have a sigma."""
_KNOWN_STREAK, _LONGEST_STREAK = 4, 10
_LONGEST_HOP = 60.0  # bins per frame
_CLEAR = 12.0  # a line's power over the background beside it
_WIDEST_LINE_TUNE = 2.5e-4  # anything wider may be a sideband
GROUP_TUNE = 0.007  # a bunched beam's satellites lie this close together


@kernel
def group_bins(resolution: float) -> int:
    return min(max(round(GROUP_TUNE / resolution), 8), 200)


@kernel
def sum_around(values: Floats, k: int, inner: int, outer: int, baseline: float) -> float:
    """Sum of the excess over `baseline`, from `inner` to `outer` bins away on both sides."""
    total = 0.0
    for j in range(max(k - outer, 0), min(k + outer + 1, len(values))):
        if abs(j - k) >= inner:
            total += values[j] - baseline
    return total


@kernel
def _stands_out(power: Floats, k: int) -> bool:
    """A quick test that spares most peaks of noise and of sidebands the fit."""
    core, around = power[k], f32(0)
    for distance in range(1, FIT_BINS + 1):
        if distance > 3:
            around += power[k - distance] + power[k + distance]
        elif power[k] < power[k - distance] or power[k] <= power[k + distance]:
            return False
        else:
            core += power[k - distance] + power[k + distance]
    background = max(around / (2 * FIT_BINS - 6), f32(1))
    return bool(power[k] > 5 * background and core > 17 * background)


@kernel
def _fits_cleanly(strength: float, background: float, resolution: float) -> bool:
    """A strong sideband about a bin wide fits a sinusoid too, but leaves much behind."""
    return resolution < _WIDEST_LINE_TUNE or background < 4 or strength > 60 * background


@kernel
def _blank(usable: Floats, centre: float, reach: float) -> None:
    for k in range(max(math.ceil(centre - reach), 0), min(int(centre + reach) + 1, len(usable))):
        usable[k] = 0


@kernel
def _remove(
    bins: Complexes,
    power: Floats,
    usable: Floats,
    response: Complexes,
    fit: tuple[float, float, complex, float, float],
) -> None:
    centre, sweep, amplitude, strength, background = fit
    subtract(bins, power, response, centre, sweep, amplitude, strength)
    imperfection = min(math.sqrt(strength) / 100 + math.log(background), 30.0)
    _blank(usable, centre, 1.5 + abs(sweep) / 2 + imperfection)


@kernel
def _highest_near(power: Floats, centre: float) -> int:
    peak = round(centre)
    for k in range(peak - 2, peak + 3):
        peak = k if power[k] > power[peak] else peak
    return peak


@kernel
def follow_known(
    bins: Complexes,
    power: Floats,
    usable: Floats,
    response: Complexes,
    resolution: float,
    previous: Doubles,
    found: Doubles,
) -> int:
    """Remove the known lines of `previous`, list them in `found`, and count them."""
    count, margin = 0, FIT_BINS + 3
    for line in range(len(previous)):
        expected = previous[line, CENTRE] + previous[line, _DRIFT]
        if previous[line, _STREAK] >= _KNOWN_STREAK and margin < expected < len(power) - margin:
            for column in range(COLUMNS):
                found[count, column] = previous[line, column]
            found[count, CENTRE] = expected
            count += 1
    # Two lines that cross fit no single sinusoid: they coast, and get a second pass.
    for is_first_pass in (True, False):
        for line in range(count):
            expected, crowd = found[line, CENTRE], 0
            for other in range(count):
                crowd += abs(found[other, CENTRE] - expected) < FIT_BINS
            if crowd == 1 and not is_first_pass:
                continue
            fit = best_fit(bins, power, response, _highest_near(power, expected))
            centre, _, _, strength, background = fit
            change, credit = strength / found[line, _STRENGTH], -1.0
            if crowd > 1:
                credit = 0.0 if change > 0.1 or not is_first_pass else -0.3
                _remove(bins, power, usable, response, fit)
                _blank(usable, expected, 3.0)
            elif 0.2 < change < 5 and abs(centre - expected) < 2.5:
                is_steady = 0.5 < change < 2 and strength > _CLEAR * background
                is_sure = _fits_cleanly(strength, background, resolution) or 0.8 < change < 1.25
                credit = 1.0 * is_sure if is_steady else -0.5
                _remove(bins, power, usable, response, fit)
                found[line, CENTRE] = centre
                found[line, _DRIFT] += 0.2 * (centre - expected)
                found[line, _STRENGTH] *= change**0.2
            found[line, _STREAK] = min(found[line, _STREAK] + credit, _LONGEST_STREAK)
    return count


@kernel
def _continue_streak(previous: Doubles, line: Doubles, sweep: float, is_alone: bool) -> None:
    """Among other peaks it counts only if its strength is steadier than a satellite's."""
    line[_STREAK], line[_DRIFT] = 1.0 if is_alone else 0.0, sweep
    is_continued, shortest_hop = False, _LONGEST_HOP
    for old in range(len(previous)):
        drift = line[CENTRE] - previous[old, CENTRE]
        change = abs(math.log(line[_STRENGTH] / previous[old, _STRENGTH]))
        if previous[old, _STREAK] >= _KNOWN_STREAK or change > 1.1:
            continue
        if min(abs(drift - sweep), abs(drift - previous[old, _DRIFT])) < 3:
            credit = (change < 0.6) * 1.0 if is_alone else (0.5 if change < 0.35 else -0.25)
            line[_STREAK], line[_DRIFT] = max(previous[old, _STREAK] + credit, 0.0), drift
            is_continued = True
        elif is_alone and not is_continued and abs(drift) < shortest_hop:
            line[_DRIFT], shortest_hop = drift, abs(drift)  # the next frame will tell


@kernel
def find_new(
    bins: Complexes,
    power: Floats,
    usable: Floats,
    response: Complexes,
    axis: tuple[float, float],
    kept: tuple[float, float],
    previous: Doubles,
    found: Doubles,
    known: int,
    history: Floats,
) -> int:
    """Add to the `known` lines in `found`, count all, and remove those outside the `kept` tunes.

    Bin k lies at axis[0] + k × axis[1] times f_rev. `history` has rows for each bin's log power:
    its mean, its variance, its last value, and its recent change from frame to frame.
    """
    count, group = known, group_bins(axis[1])
    for peak in range(FIT_BINS, len(power) - FIT_BINS):
        if power[peak] < 7 or count == len(found) or not _stands_out(power, peak):
            continue
        is_known = False
        for line in range(known):
            is_known |= abs(found[line, CENTRE] - peak) < 3 and usable[peak] == 0
        if is_known:
            continue
        fit = best_fit(bins, power, response, peak)
        centre, sweep, _, strength, background = fit
        is_signal = kept[0] <= folded_tune(axis[0] + centre * axis[1]) <= kept[1]
        if strength < (16 if is_signal else _CLEAR) * background:
            continue
        is_narrow_sideband = history[0, peak] > 2 and 0.9 < history[1, peak] < 3
        is_narrow_sideband &= history[3, peak] > 0.2  # or a sideband has left a line behind
        if is_narrow_sideband and strength < 30 * math.exp(history[0, peak]):
            continue  # this bin is always strong, and its power is random
        new = found[count]
        new[CENTRE], new[SIGMA], new[_STRENGTH], new[_STREAK] = centre, math.nan, strength, 0
        count += 1
        if is_signal:  # the Cramér-Rao bound, widened for the taper and the few bins fitted
            new[SIGMA] = 1.12 * math.sqrt(1.5 * max(background, 1.0) / strength) / math.pi
            continue
        nearby = sum_around(power, peak, 4 + int(abs(sweep) / 2), group, 1.0)
        is_alone = nearby < max(0.3 * strength, 3 * math.sqrt(2 * group))
        is_clean = _fits_cleanly(strength, background, axis[1])
        _continue_streak(previous, new, sweep, is_alone and is_clean)
        # On a raised background, speckle of a narrow sideband can mimic a line: ask for more.
        needed = (30 if sweep else 19) * background * min(max(background / 1.6, 1.0), 4.0)
        if new[_STREAK] >= _KNOWN_STREAK or (is_alone and strength > needed):
            _remove(bins, power, usable, response, fit)
    return count
