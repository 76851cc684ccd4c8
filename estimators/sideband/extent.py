"""How far a sideband's power reaches, and its level in each bin. Lengths are in bins."""

import math

import numpy as np

from estimators.sideband.boxes import stretch
from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel

LONGEST_TAIL_TUNE = 0.014
"""Of a narrow sideband: space charge and exciters spread its power no further."""
_CORE_WIDTHS = 1.5  # RMS widths to each side, which are the sideband's in any case
_TAIL_WIDTHS = 3.0  # RMS widths: the longest tail of a wide sideband
_LENGTH_RATIO = 1.5  # between the lengths of tail that are tried
_TAIL_SIGMAS = 2.5  # of the noise, from which a stretch holds power
_CLEAR_TAIL_SIGMAS = 4.0  # the same beside a clear core, whose width a false tail would spoil
_TAIL_PER_CORE = 0.03  # of the core's sigmas: a tail that matters stands out by more
_LEAST_TAIL = 0.015  # of the power so far; the window's skirts hold less
_GAP = 0.5  # of the level beyond it; a long stretch that is lower ends the sideband
_LEAST_RISE = 1.5  # a ratio of powers, from a valley to the neighbour beyond it
_VALLEY_SIGMAS = 2.0  # of the noise, which both must exceed
_MARGIN_WIDTHS = 0.75  # RMS widths beyond each end, for the power that was too faint to show
_MARGIN_SHARE = 0.1  # the same, as a share of the whole extent
_HIDDEN = 0.3  # of the usual samples; with fewer, a bin is in a hole


@kernel
def extent_of(sums: Doubles, centre: float, width: float, grain: float) -> tuple[int, int]:
    """The first bin of the sideband that was fitted with this RMS width, and the one after it.

    A stretch that is shorter than `grain` may lie between two samples, or two satellites.
    """
    core = _CORE_WIDTHS * width
    middle = stretch(sums, centre, 2 * core)
    area = middle.height * 2 * core
    core_sigmas = middle.height * math.sqrt(middle.samples)
    sigmas = min(max(_TAIL_PER_CORE * core_sigmas, _TAIL_SIGMAS), _CLEAR_TAIL_SIGMAS)
    step = max(width / 2, grain)
    below = _tail_length(sums, centre - core, -1, width, step, area, sigmas)
    above = _tail_length(sums, centre + core, 1, width, step, area, sigmas)
    margin = max(_MARGIN_WIDTHS * width, _MARGIN_SHARE * (2 * core + below + above))
    below = _up_to_valley(sums, centre - core, -1, below + margin, step)
    above = _up_to_valley(sums, centre + core, 1, above + margin, step)
    return round(centre - core - below), round(centre + core + above) + 1


@kernel
def _tail_length(
    sums: Doubles,
    start: float,
    direction: int,
    width: float,
    step: float,
    area: float,
    least_sigmas: float,
) -> float:
    """Add the clearest stretch beyond the end, again and again, until none is left or a gap."""
    longest = max(LONGEST_TAIL_TUNE * 2 * sums.shape[1], _TAIL_WIDTHS * width)
    tail = 0.0
    while True:
        end = start + direction * tail
        best_length = 0.0
        best_sigmas = least_sigmas
        length = step
        while tail + length <= longest:
            box = stretch(sums, end + direction * length / 2, length)
            sigmas = box.height * math.sqrt(box.samples)
            if sigmas > best_sigmas and box.height * length > _LEAST_TAIL * area:
                best_length = length
                best_sigmas = sigmas
            length *= _LENGTH_RATIO
        if not best_length:
            return tail
        near = stretch(sums, end + direction * best_length / 4, best_length / 2)
        far = stretch(sums, end + direction * best_length * 3 / 4, best_length / 2)
        gap = _GAP * far.height
        if near.height + _VALLEY_SIGMAS * (1 + gap) / math.sqrt(near.samples) < gap:
            return tail
        tail += best_length


@kernel
def _up_to_valley(sums: Doubles, start: float, direction: int, length: float, step: float) -> float:
    """How much of a tail is the sideband's own: all, unless it rises again to a neighbour."""
    lowest = 1e30
    lowest_samples = 1.0
    lowest_distance = 0.0
    for steps in range(int(length / step) + 1):
        box = stretch(sums, start + direction * steps * step, step)
        if box.samples < 1:  # it is hidden
            continue
        rise = math.log((1 + max(box.height, 0.0)) / (1 + max(lowest, 0.0)))
        noise = math.sqrt(1 / box.samples + 1 / lowest_samples)
        if rise > math.log(_LEAST_RISE) + _VALLEY_SIGMAS * noise:
            return lowest_distance
        if box.height < lowest:
            lowest = box.height
            lowest_samples = box.samples
            lowest_distance = steps * step
    return length


@kernel
def levels_between(
    sums: Doubles, first: int, stop: int, resolution: float
) -> tuple[Doubles, Doubles]:
    """Each bin's power above the floor, and its samples. A straight line bridges each hole."""
    length = 2.0 * math.floor(resolution / 2) + 1  # the odd number that always holds a sample
    usual = stretch(sums, (first + stop - 1) / 2, float(stop - first)).samples / (stop - first)
    levels = np.zeros(stop - first)
    densities = np.zeros(stop - first)
    last_seen = -1
    for k in range(len(levels)):
        box = stretch(sums, float(first + k), length)
        densities[k] = box.samples / length
        if densities[k] < _HIDDEN * usual:
            continue
        levels[k] = box.height
        if last_seen >= 0:
            slope = (levels[k] - levels[last_seen]) / (k - last_seen)
            for hidden in range(last_seen + 1, k):
                levels[hidden] = levels[last_seen] + slope * (hidden - last_seen)
        last_seen = k
    return levels, densities
