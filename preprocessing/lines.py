"""Narrow lines. A sideband is a random band; a line is one sinusoid, or stays in one bin.

A bunched beam's satellites are narrow too, but they come in a group and their power is random.
"""

import math

import numpy as np

from preprocessing.folding import folded_tune
from preprocessing.jit import f32, fast_log, kernel
from preprocessing.settings import Acquisition
from preprocessing.sinusoid import (
    FIT_BINS,
    fit_steady,
    fit_swept,
    project,
    subtract,
    window_response,
)
from preprocessing.spectrum import Complexes, Doubles, Floats

_MAX_LINES = 64
_MEMORY_FRAMES = 64
_GROUP_TUNE = 0.007  # satellites lie this close together
_NOISE_MEAN = 0.596  # of log(1 + power)
_CENTRE, _SIGMA, _STRENGTH, _STREAK = range(4)  # the columns of a list of lines
_REMOVED, _CROSSING = -1.0, -2.0  # in place of the sigma of a line that is not signal
_KNOWN_STREAK, _LONGEST_STREAK = 4, 10
_NO_LINES = np.empty((0, 2))


@kernel
def _group_bins(resolution: float) -> int:
    return min(max(round(_GROUP_TUNE / resolution), 8), 200)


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
def _sum_around(values: Floats, k: int, inner: int, outer: int, baseline: float) -> float:
    """Sum of the excess over `baseline`, from `inner` to `outer` bins away on both sides."""
    total = 0.0
    for j in range(max(k - outer, 0), min(k + outer + 1, len(values))):
        if abs(j - k) >= inner:
            total += values[j] - baseline
    return total


@kernel
def _streak(previous: Doubles, centre: float, sweep: float, strength: float) -> float:
    """For how many frames a sinusoid has kept this strength on its way here."""
    best = 0.0
    for line in range(len(previous)):
        is_here = abs(previous[line, _CENTRE] - centre) < 1.5 + 1.5 * abs(sweep)
        if is_here and 0.4 < strength / previous[line, _STRENGTH] < 2.5:
            best = max(best, previous[line, _STREAK])
    return best


@kernel
def _best_fit(
    bins: Complexes, power: Floats, response: Complexes, peak: int
) -> tuple[float, float, complex, float, float]:
    """Centre, sweep, amplitude, and the line's and the background's power ÷ floor."""
    unit = power[peak] / (bins[peak].real ** 2 + bins[peak].imag ** 2 + 1e-36)
    energy = 0.0
    for k in range(peak - FIT_BINS, peak + FIT_BINS + 1):
        energy += np.float64(bins[k].real) ** 2 + np.float64(bins[k].imag) ** 2
    centre, sweep = fit_steady(bins, response, peak), 0.0
    amplitude, explained = project(bins, response, peak, centre, sweep)
    if (energy - explained) * unit > 2.5 * FIT_BINS:  # more is left than noise would leave
        swept_centre, swept = fit_swept(bins, power, response, peak)
        swept_amplitude, swept_explained = project(bins, response, peak, swept_centre, swept)
        if energy - swept_explained < 0.7 * (energy - explained):
            centre, sweep, amplitude, explained = (
                swept_centre,
                swept,
                swept_amplitude,
                swept_explained,
            )
    background = max((energy - explained) * unit / (2 * FIT_BINS - 0.5), 0.9)
    return centre, sweep, amplitude, explained * unit, background


@kernel
def _find_sinusoids(
    bins: Complexes,
    power: Floats,
    usable: Floats,
    response: Complexes,
    axis: tuple[float, float],
    kept: tuple[float, float],
    previous: Doubles,
    found: Doubles,
) -> int:
    """List the lines in `found`, count them, and remove those outside the `kept` tunes.

    Bin k lies at axis[0] + k × axis[1] times f_rev.
    """
    count, group_bins = 0, _group_bins(axis[1])
    for peak in range(FIT_BINS, len(power) - FIT_BINS):
        if power[peak] < 7 or count == len(found) or not _stands_out(power, peak):
            continue
        centre, sweep, amplitude, strength, background = _best_fit(bins, power, response, peak)
        remove = not kept[0] <= folded_tune(axis[0] + centre * axis[1]) <= kept[1]
        if strength < (12 if remove else 16) * background:
            continue
        streak = _streak(previous, centre, sweep, strength)
        # The Cramér-Rao bound, widened for the taper and the few bins fitted.
        found[count, _SIGMA] = 1.12 * math.sqrt(1.5 * max(background, 1.0) / strength) / math.pi
        if remove:
            found[count, _SIGMA] = _REMOVED
        found[count, _CENTRE], found[count, _STRENGTH] = centre, strength
        found[count, _STREAK] = min(streak + 1, _LONGEST_STREAK)
        count += 1
        if not remove:
            continue
        if streak < _KNOWN_STREAK:
            # On a raised background, speckle of a narrow sideband can mimic a line: ask for more.
            needed = (30 if sweep else 19) * background * min(max(background / 1.6, 1.0), 4.0)
            nearby = _sum_around(power, peak, 4, group_bins, 1.0)
            if strength < needed or nearby > max(0.3 * strength, 3 * math.sqrt(2 * group_bins)):
                continue
        subtract(bins, power, response, centre, sweep, amplitude, strength)
        reach = 1.5 + abs(sweep) / 2 + min(math.sqrt(strength) / 100 + math.log(background), 30.0)
        usable[max(math.ceil(centre - reach), 0) : int(centre + reach) + 1] = 0
    return _carry_over(power, usable, previous, found, count)


@kernel
def _carry_over(
    power: Floats, usable: Floats, previous: Doubles, found: Doubles, count: int
) -> int:
    """A known line outlives a few frames in which it is not found. Two that cross fit no single
    sinusoid, so they are blanked until they part."""
    seen = count
    for line in range(len(previous)):
        centre, state = previous[line, _CENTRE], previous[line, _SIGMA]
        if state >= 0 or previous[line, _STREAK] <= _KNOWN_STREAK or count == len(found):
            continue
        if state == _REMOVED:
            if _known_near(found[:seen], centre, 3):
                continue
            if _known_near(previous, centre, 2 * FIT_BINS + 2) > 1:
                state = _CROSSING
        strength, excess, moment = previous[line, _STRENGTH], 0.0, 0.0
        for k in range(max(int(centre) - 10, 0), min(int(centre) + 11, len(power))):
            excess, moment = excess + power[k] - 1, moment + (power[k] - 1) * (k - centre)
        is_blanked = state == _CROSSING and excess > 0.2 * strength
        if is_blanked:
            centre += min(max(moment / excess, -5.0), 5.0)
            reach = FIT_BINS + min(math.sqrt(excess) / 3, 30.0)
            usable[max(int(centre - reach), 0) : max(int(centre + reach) + 1, 0)] = 0
        found[count, _CENTRE], found[count, _SIGMA] = centre, state
        found[count, _STRENGTH] = strength
        found[count, _STREAK] = previous[line, _STREAK] - (0.05 if is_blanked else 0.5)
        count += 1
    return count


@kernel
def _known_near(lines: Doubles, centre: float, reach: float) -> int:
    count = 0
    for line in range(len(lines)):
        is_known = lines[line, _STREAK] > _KNOWN_STREAK and lines[line, _SIGMA] == _REMOVED
        count += is_known and abs(lines[line, _CENTRE] - centre) < reach
    return count


@kernel
def _hide_standing_lines(
    power: Floats, history: Floats, frames: int, resolution: float, usable: Floats
) -> None:
    """Lines too weak for one frame show as spikes in the mean of log(1 + power)."""
    mean, variance = history[0], history[1]
    share = f32(1 / min(frames, _MEMORY_FRAMES))
    for k in range(len(power)):
        deviation = fast_log(f32(1) + power[k]) - mean[k]
        mean[k] += share * deviation
        variance[k] = (f32(1) - share) * (variance[k] + share * deviation**2)
    significance = f32(6 / math.sqrt(min(frames, 1.5 * _MEMORY_FRAMES)))
    is_spike = np.empty(len(power) - 5, np.bool_)
    spikes = np.int32(0)
    for k in range(len(is_spike)):
        core, shoulder, foot = (
            mean[k + 2] + mean[k + 3],
            mean[k + 1] + mean[k + 4],
            mean[k] + mean[k + 5],
        )
        scatter = min(max(f32(0.7) * shoulder, f32(0.9)), f32(2.6))
        rise = core - shoulder
        is_spike[k] = (rise > significance * scatter) & (rise > f32(1.7) * (shoulder - foot))
        spikes = np.int32(spikes + is_spike[k])
    for k in range(len(is_spike) if spikes else 0):
        if is_spike[k]:
            top = k + 2 if mean[k + 2] > mean[k + 3] else k + 3
            is_random = variance[top] > min(0.33 * mean[top], 0.55)
            is_in_group = _sum_around(mean, top, 4, _group_bins(resolution), _NOISE_MEAN) > 1.5
            if not (is_random and is_in_group):
                usable[k + 1 : k + 5] = 0


class LineFinder:
    """Removes narrow lines from a flattened spectrum, or measures them where they are signal."""

    def __init__(self, bins: int, taper: float, acquisition: Acquisition) -> None:
        self._response, self._keeps_lines = window_response(taper), acquisition.keeps_lines
        # Even where lines are signal, those outside the tune range go: their skirts reach in.
        self._kept = acquisition.searched_tunes if self._keeps_lines else (1.0, 1.0)
        self._history = np.zeros((2, bins), np.float32)
        self._lists = np.empty((2, _MAX_LINES, 4))
        self.reset()

    def reset(self) -> None:
        self._frames = 0
        self._previous = self._lists[0, :0]

    def process(
        self,
        bins: Complexes,
        power: Floats,
        usable: Floats,
        first_harmonic: float,
        resolution: float,
    ) -> Doubles:
        """Clean `power` and zero `usable` in place; give (tune, sigma) of the lines left in."""
        if len(bins) > 1:  # Welch's segments cannot tell a line from a narrow sideband
            return _NO_LINES
        self._frames += 1
        if not self._keeps_lines:
            _hide_standing_lines(power, self._history, self._frames, resolution, usable)
        found, axis = self._lists[self._frames % 2], (first_harmonic, resolution)
        count = _find_sinusoids(
            bins[0], power, usable, self._response, axis, self._kept, self._previous, found
        )
        self._previous = found[:count]
        if not self._keeps_lines:
            return _NO_LINES
        lines = [
            (folded_tune(first_harmonic + centre * resolution), sigma * resolution)
            for centre, sigma, _, _ in self._previous.tolist()
            if sigma >= 0
        ]
        return np.reshape(lines, (-1, 2))
