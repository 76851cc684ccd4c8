"""Peaks of a spectrum, narrow or broad, each with a centroid finer than a bin.

The search works on cells of a few bins. A run of raised cells holds tones, one broad peak, or both.
"""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Complexes, Doubles, Floats
from preprocessing.kernels.jit import clear, f32, kernel

CENTRE, SIGMA, WIDTH, ENERGY = range(4)
"""Columns of a peak table. The first three are in bins; a pure tone has no width."""

_MAX_PEAKS = 256
_CELL_BINS = 8

# The floor.
_STRETCH_CELLS = 32  # it is taken as level over so many
_QUIET_LEVEL = 2  # times the floor; a higher cell is left out of it
_QUIET_ROUNDS = 5  # of leaving out, each from the floor of the last
_CUT_BIAS = 1.07  # undoes the leaving out of high cells of noise

# Powers ÷ the floor, in the mean of two cells.
_SEED_LEVEL = 3.6  # starts a run; noise reaches this once in a million
_EDGE_LEVEL = 1.6  # the run goes on as far as this
_NOISE_LEVEL = 1.5  # noise seldom exceeds this

# Tones.
_CORE_BINS = 3  # on each side of the highest
_NOISE_PEAK = 8.0  # times the floor; noise seldom exceeds this in one bin
_ALONE_SHARE = 0.8  # of a run's energy, in the core of a lone tone
_TONE_VALLEY = 3e-3  # of the highest bin: Hann's sidelobes beside the core
_SKIRT_SHARE = 3e-4  # of the energy: Hann's sidelobes beyond the core

# A peak's moments.
_HANN_VARIANCE = 1 / 3  # bins²; what the window alone gives a tone
_SPECKLE = 0.3  # bins; the variance of a noise band's centroid ÷ its width
_LEAST_SIGMA = 0.02  # bins; the centroid's bias


class _Peak(NamedTuple):
    """One row of a peak table."""

    centre: float
    sigma: float
    width: float
    energy: float


@kernel
def _hann_power(bins: Complexes, power: Floats) -> None:
    """power[k] = Σ |bins[k] + (bins[k − 1] + bins[k + 1]) / 2|² over the segments.

    A Hann window has no skirts to mistake for peaks, and makes a tone's centroid exact.
    """
    segments = len(bins)
    side = f32(0.5 if segments == 1 else 0)  # Welch's segments have the window already
    clear(power)
    inner = power[1:-1]
    for segment in range(segments):
        left = bins[segment, :-2]
        middle = bins[segment, 1:-1]
        right = bins[segment, 2:]
        for k in range(len(inner)):
            real = middle[k].real + side * (left[k].real + right[k].real)
            imag = middle[k].imag + side * (left[k].imag + right[k].imag)
            inner[k] += real * real + imag * imag


@kernel
def _quiet_level(cells: Floats) -> float:
    """The mean of the cells that hold no peak."""
    level = f32(np.inf)
    for _ in range(_QUIET_ROUNDS):
        total = count = f32(0)
        for i in range(len(cells)):
            is_quiet = cells[i] <= _QUIET_LEVEL * level
            total += cells[i] if is_quiet else f32(0)
            count += f32(is_quiet)
        level = total / count
    return _CUT_BIAS * np.float64(level)


@kernel
def _cell_floors(cells: Floats) -> Floats:
    """The highest level nearby, so that the edge of a passband is no peak."""
    stretches = max(len(cells) // _STRETCH_CELLS, 1)
    levels = np.empty(stretches)
    for s in range(stretches):
        first = s * len(cells) // stretches
        stop = (s + 1) * len(cells) // stretches
        levels[s] = _quiet_level(cells[first:stop])
    floors = np.empty(len(cells), np.float32)
    for s in range(stretches):
        level = max(levels[max(s - 1, 0)], levels[s], levels[min(s + 1, stretches - 1)])
        for c in range(s * len(cells) // stretches, (s + 1) * len(cells) // stretches):
            floors[c] = level
    return floors


@kernel
def _moments(power: Floats, first: int, stop: int, floor: float) -> _Peak:
    """The sum, the centroid and the RMS width of power − floor, in bins first to stop."""
    energy = first_moment = second_moment = 1e-30
    for k in range(first, stop):
        energy += power[k] - floor
        first_moment += (power[k] - floor) * (k - first)
    centre = first + first_moment / energy
    noise = 0.0
    for k in range(first, stop):
        second_moment += (power[k] - floor) * (k - centre) ** 2
        noise += 2 * floor * max(2 * power[k] - floor, floor) * (k - centre) ** 2
    width = math.sqrt(max(second_moment / energy - _HANN_VARIANCE, 0.0))
    # A band is a random process, so its centroid scatters even without noise.
    speckle = _SPECKLE * width * min(width, 1.0)
    sigma = math.sqrt(noise / energy**2 + speckle + _LEAST_SIGMA**2)
    return _Peak(centre=centre, sigma=sigma, width=width, energy=energy)


@kernel
def _write(peak: _Peak, row: Doubles) -> None:
    row[CENTRE] = peak.centre
    row[SIGMA] = peak.sigma
    row[WIDTH] = peak.width
    row[ENERGY] = peak.energy


@kernel
def _split_run(
    power: Floats, first: int, stop: int, floor: float, peaks: Doubles, count: int
) -> int:
    """Add the tones of a run of raised bins, then what is left of it; give the new count."""
    least_energy = 2 * _CELL_BINS * (_SEED_LEVEL - _NOISE_LEVEL) * floor
    while count < len(peaks):
        top = first
        energy = 0.0
        for k in range(first, stop):
            energy += power[k] - floor
            top = k if power[k] > power[top] else top
        if energy < least_energy or not _CORE_BINS < top < len(power) - _CORE_BINS - 1:
            break
        low = top - _CORE_BINS
        high = top + _CORE_BINS
        core = _moments(power, low, high + 1, floor)
        valley = max(power[low - 1], power[low], power[high], power[high + 1])
        is_alone = core.energy > _ALONE_SHARE * energy and valley < _NOISE_PEAK * floor
        is_tone = is_alone or valley < _TONE_VALLEY * power[top]
        if not is_tone:
            # A band that the spectrum's end cuts off has no true centroid.
            if first > 0 and stop + _CELL_BINS <= len(power):
                _write(_moments(power, first, stop, floor), peaks[count])
                count += 1
            break
        _write(core, peaks[count])
        count += 1
        for k in range(low, high + 1):
            power[k] = floor
        least_energy = max(least_energy, _SKIRT_SHARE * core.energy)
    return count


@kernel
def _cell_means(power: Floats) -> Floats:
    cells = np.empty(len(power) // _CELL_BINS, np.float32)
    for c in range(len(cells)):
        total = f32(0)
        for k in range(_CELL_BINS):
            total += power[np.uint64(c * _CELL_BINS + k)]
        cells[c] = total / _CELL_BINS
    return cells


@kernel
def find_peaks(bins: Complexes, first_bin: float) -> Doubles:
    """The peak table of segments × bins, whose phases are taken at mid-segment.

    `first_bin` is the frequency of bin 0, in bins from 0 Hz, as the table's centres are.
    """
    power = np.empty(bins.shape[1], np.float32)
    _hann_power(bins, power)
    cells = _cell_means(power)
    floors = _cell_floors(cells)
    peaks = np.empty((_MAX_PEAKS, ENERGY + 1))
    count = 0
    done = 0  # the cells before this one belong to earlier runs
    for seed in range(len(cells) - 1):
        floor = floors[seed]
        if cells[seed] + cells[seed + 1] <= 2 * _SEED_LEVEL * floor or seed < done:
            continue
        edge = 2 * _EDGE_LEVEL * floor
        first = seed
        while first > done and cells[first - 1] + cells[first] > edge:
            first -= 1
        stop = seed + 2
        while stop < len(cells) and cells[stop - 1] + cells[stop] > edge:
            stop += 1
        count = _split_run(power, first * _CELL_BINS, stop * _CELL_BINS, floor, peaks, count)
        done = stop
    for peak in range(count):
        peaks[peak, CENTRE] += first_bin
    return peaks[:count]


def without_notched(peaks: Doubles, notches: Doubles, reach: float) -> Doubles:
    """The rows of a peak table that lie more than `reach` from every notch, all in bins."""
    if not len(notches):
        return peaks
    distances = abs(peaks[:, [CENTRE]] - notches)
    return peaks[distances.min(axis=1) > reach]
