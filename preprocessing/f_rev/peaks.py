"""Peaks of a spectrum, narrow or broad, each with a centroid finer than a bin."""

import math

import numpy as np

from preprocessing.arrays import Complexes, Doubles, Floats
from preprocessing.kernels.jit import clear, f32, kernel

CENTRE, SIGMA, WIDTH, ENERGY = range(4)
"""Columns of a peak table. The first three are in bins; a pure tone has no width."""

_MAX_PEAKS = 256
_CELL_BINS = 8
_STRETCH_CELLS = 32
_SEED_LEVEL = 3.6  # two cells of noise reach this multiple of the floor once in a million
_EDGE_LEVEL = 1.6
_CORE_BINS = 3
_HANN_VARIANCE = 1 / 3
_NOISE_LEVEL, _NOISE_PEAK = 1.5, 8.0  # what noise seldom exceeds in two cells, and in a bin
_QUIET_ROUNDS, _CUT_BIAS = 5, 1.07  # the second undoes the leaving out of high cells of noise
_SPECKLE, _LEAST_SIGMA = 0.3, 0.02  # a band's variance ÷ its width; the centroid's bias, in bins
_ALONE_SHARE = 0.8  # of a run's energy, in the core of a lone tone
_TONE_VALLEY, _SKIRT_SHARE = 3e-3, 3e-4  # Hann's sidelobes: beside the core, and beyond it


@kernel
def _hann_power(bins: Complexes, power: Floats) -> None:
    """A Hann window has no skirts to mistake for peaks, and makes a tone's centroid exact."""
    segments = len(bins)
    side = f32(0.5 if segments == 1 else 0)  # Welch's segments have the window already
    clear(power)
    inner = power[1:-1]
    for segment in range(segments):
        left, middle, right = bins[segment, :-2], bins[segment, 1:-1], bins[segment, 2:]
        for k in range(len(inner)):
            real = middle[k].real + side * (left[k].real + right[k].real)
            imag = middle[k].imag + side * (left[k].imag + right[k].imag)
            inner[k] += real * real + imag * imag


@kernel
def _quiet_level(cells: Floats) -> float:
    """The mean of the cells that hold no peak."""
    level = f32(np.inf)
    for _ in range(_QUIET_ROUNDS):
        total, count = f32(0), f32(0)
        for i in range(len(cells)):
            is_quiet = cells[i] <= 2 * level
            total += cells[i] if is_quiet else f32(0)
            count += f32(is_quiet)
        level = total / count
    return _CUT_BIAS * np.float64(level)


@kernel
def _cell_floors(cells: Floats) -> Floats:
    """The highest level nearby, so that the edge of a passband is no peak."""
    stretches = max(len(cells) // _STRETCH_CELLS, 1)
    levels, floors = np.empty(stretches), np.empty(len(cells), np.float32)
    for s in range(stretches):
        levels[s] = _quiet_level(
            cells[s * len(cells) // stretches : (s + 1) * len(cells) // stretches]
        )
    for s in range(stretches):
        level = max(levels[max(s - 1, 0)], levels[s], levels[min(s + 1, stretches - 1)])
        for c in range(s * len(cells) // stretches, (s + 1) * len(cells) // stretches):
            floors[c] = level
    return floors


@kernel
def _measure(power: Floats, first: int, stop: int, floor: float, peak: Doubles) -> None:
    energy = moment = second = 1e-30
    for k in range(first, stop):
        energy += power[k] - floor
        moment += (power[k] - floor) * (k - first)
    centre = first + moment / energy
    noise = 0.0
    for k in range(first, stop):
        second += (power[k] - floor) * (k - centre) ** 2
        noise += 2 * floor * max(2 * power[k] - floor, floor) * (k - centre) ** 2
    width = math.sqrt(max(second / energy - _HANN_VARIANCE, 0.0))
    # A band is a random process, so its centroid scatters even without noise.
    speckle = _SPECKLE * width * min(width, 1.0)
    peak[CENTRE], peak[WIDTH], peak[ENERGY] = centre, width, energy
    peak[SIGMA] = math.sqrt(noise / energy**2 + speckle + _LEAST_SIGMA**2)


@kernel
def _split_run(
    power: Floats, first: int, stop: int, floor: float, peaks: Doubles, count: int
) -> int:
    """Add the tones of a run of raised bins, then what is left of it; give the new count."""
    least = 2 * _CELL_BINS * (_SEED_LEVEL - _NOISE_LEVEL) * floor
    while count < len(peaks):
        top, total = first, 0.0
        for k in range(first, stop):
            total += power[k] - floor
            top = k if power[k] > power[top] else top
        if total < least or not _CORE_BINS < top < len(power) - _CORE_BINS - 1:
            break
        _measure(power, top - _CORE_BINS, top + _CORE_BINS + 1, floor, peaks[count])
        valley = max(power[top - 4], power[top - 3], power[top + 3], power[top + 4])
        is_alone = peaks[count, ENERGY] > _ALONE_SHARE * total and valley < _NOISE_PEAK * floor
        if not (is_alone or valley < _TONE_VALLEY * power[top]):
            _measure(power, first, stop, floor, peaks[count])
            # A band that the spectrum's end cuts off has no true centroid.
            return count + (first > 0 and stop + _CELL_BINS <= len(power))
        for k in range(top - _CORE_BINS, top + _CORE_BINS + 1):
            power[k] = floor
        least = max(least, _SKIRT_SHARE * peaks[count, ENERGY])
        count += 1
    return count


@kernel
def find_peaks(bins: Complexes, first_bin: float) -> Doubles:
    """The peak table of segments × bins, whose phases are taken at mid-segment."""
    power = np.empty(bins.shape[1], np.float32)
    _hann_power(bins, power)
    cells = np.empty(len(power) // _CELL_BINS, np.float32)
    for c in range(len(cells)):
        total = f32(0)
        for k in range(_CELL_BINS):
            total += power[np.uint64(c * _CELL_BINS + k)]
        cells[c] = total / _CELL_BINS
    floors = _cell_floors(cells)
    peaks, count, done = np.empty((_MAX_PEAKS, ENERGY + 1)), 0, 0
    for seed in range(len(cells) - 1):
        floor = floors[seed]
        if cells[seed] + cells[seed + 1] <= 2 * _SEED_LEVEL * floor or seed < done:
            continue
        first, stop, edge = seed, seed + 2, 2 * _EDGE_LEVEL * floor
        while first > done and cells[first - 1] + cells[first] > edge:
            first -= 1
        while stop < len(cells) and cells[stop - 1] + cells[stop] > edge:
            stop += 1
        count = _split_run(power, first * _CELL_BINS, stop * _CELL_BINS, floor, peaks, count)
        done = stop
    for peak in range(count):
        peaks[peak, CENTRE] += first_bin
    return peaks[:count]
