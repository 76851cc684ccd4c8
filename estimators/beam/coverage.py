"""Does the spectrum show the whole of the tracked sideband?"""

import math
from typing import NamedTuple

from estimators.beam.cells import LEAST_REACH_TUNE, SIGNIFICANT_SIGMAS, sums_between
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel

_UNSEEN = 0.3  # of the samples per bin that the stretch beside it has
_CENTRAL = 0.1  # of a hole's length: how far from the track its middle may be
_FEWEST_SAMPLES = 1e-3  # above what an empty stretch sums to


class Coverage(NamedTuple):
    """How much of a sideband has samples."""

    is_seen: bool
    """Any of it has."""
    is_whole: bool
    """It has no hole, and is seen to fall off on both sides."""


class _Hole(NamedTuple):
    middle: float
    length: int


@kernel
def coverage_of(x: Floats, w: Floats, tune: float, width: float, resolution: float) -> Coverage:
    """Hold a sideband's core against its flanks. Its RMS width and `resolution` are in tune."""
    per_tune = 2 * len(x)
    width_bins = width * per_tune
    resolution_bins = resolution * per_tune
    centre = round(tune * per_tune)
    half = round(2 * max(width_bins, resolution_bins))
    flank_length = round(max(width_bins, 2 * resolution_bins, LEAST_REACH_TUNE * len(x)))

    core = sums_between(x, w, centre - half, centre + half + 1)
    core_density = core.samples / (2 * half + 1)
    core_height = max(core.power / core.samples, 1.0)
    # What is left of a sideband beside a hole passes for a narrower one, further from the hole.
    hole = _longest_hole(w, centre - half, centre + half)
    # Not so around a coherent line that has been taken out of its middle.
    is_central = abs(hole.middle - tune * per_tune) < resolution_bins + _CENTRAL * hole.length
    is_whole = is_central or hole.length < width_bins + resolution_bins
    for direction in (-1, 1):
        first = centre + half + 1 if direction > 0 else centre - half - flank_length
        flank = sums_between(x, w, first, first + flank_length)
        # A removed line may hide the flank itself, while the band goes on.
        further = first + direction * flank_length
        beyond = sums_between(x, w, further, further + flank_length)
        flank_density = max(flank.samples, beyond.samples) / flank_length
        is_whole &= min(core_density, flank_density) > _UNSEEN * max(core_density, flank_density)
        highest_flank = core_height + SIGNIFICANT_SIGMAS / math.sqrt(flank.samples)
        is_whole &= flank.power / flank.samples < highest_flank
    return Coverage(is_seen=core.samples > _FEWEST_SAMPLES, is_whole=is_whole)


@kernel
def _longest_hole(w: Floats, first: int, last: int) -> _Hole:
    """The longest run of bins without samples that reaches into first to last."""
    first = max(first, 0)
    last = min(last, len(w) - 1)
    if first > last:
        return _Hole(middle=0.0, length=0)
    while first > 0 and w[first] == 0:
        first -= 1
    while last + 1 < len(w) and w[last] == 0:
        last += 1
    longest = _Hole(middle=0.0, length=0)
    run = 0
    for k in range(first, last + 1):
        run = run + 1 if w[k] == 0 else 0
        if run > longest.length:
            longest = _Hole(middle=k - (run - 1) / 2, length=run)
    return longest
