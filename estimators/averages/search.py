"""Where a spectrum stands out most from its own surroundings. Lengths are in bins."""

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.shape import WIDEST_TUNE
from preprocessing.arrays import Doubles
from preprocessing.jit import kernel

BOX_WIDTHS = 2.8
"""The length of the box that best detects a Gaussian, in its RMS widths."""
_SHORTEST_BOX, _FLANK_BOXES = 3, 4
_SEEN = 0.6  # of the samples that its fuller flank has in the same length
_ANYWHERE = (-math.inf, math.inf)


class Peak(NamedTuple):
    evidence: float
    """Log-likelihood ratio against the floor on its flanks."""
    centre: float
    width: float
    area: float


@kernel
def _between(sums: Doubles, first: int, stop: int) -> tuple[float, float]:
    """The power and the samples of those bins that exist."""
    last = len(sums) - 1
    start, end = sums[min(max(first, 0), last)], sums[min(max(stop, 0), last)]
    return end[0] - start[0] + 1e-6, end[1] - start[1] + 1e-6


@kernel
def _weigh_box(sums: Doubles, first: int, length: int) -> tuple[float, float]:
    """Its evidence, and its power ÷ that of its flanks."""
    stop, gap, flank = first + length, length // 3, _FLANK_BOXES * length
    power, count = _between(sums, first, stop)
    if power <= count:
        return 0.0, 1.0
    left, left_count = _between(sums, first - gap - flank, first - gap)
    right, right_count = _between(sums, stop + gap, stop + gap + flank)
    flank_count = left_count + right_count
    # The floor is near 1 already, so a dip beside a box is no evidence for it.
    ratio = max(power / count / max((left + right) / flank_count, 1.0), 1.0)
    # A box that hangs over the band's edge has its centre where nothing is seen.
    is_seen = count * _FLANK_BOXES > _SEEN * max(left_count, right_count)
    samples = count * flank_count / (count + flank_count)
    return is_seen * samples * (ratio - 1 - math.log(ratio)), ratio


@kernel
def _best_box(
    x: Doubles, w: Doubles, near: tuple[float, float], longest: float
) -> tuple[float, float, float, float]:
    sums = np.zeros((len(x) + 1, 2))
    for k in range(len(x)):
        sums[k + 1, 0], sums[k + 1, 1] = sums[k, 0] + x[k], sums[k, 1] + w[k]
    best, length = (-math.inf, 0.0, 1.0, 0.0), _SHORTEST_BOX
    while length <= longest:
        for first in range(0, len(x) - length + 1, length // 3):
            centre = first + (length - 1) / 2
            if near[0] <= centre <= near[1]:
                evidence, ratio = _weigh_box(sums, first, length)
                if evidence > best[0]:
                    best = evidence, centre, length / BOX_WIDTHS, (ratio - 1) * length
        length *= 2
    return best


def find_peak(
    x: Doubles, w: Doubles, near: tuple[float, float] = _ANYWHERE, widest: float = math.inf
) -> Peak:
    """`x` and `w` are sums of power ÷ floor and of samples. `near` bounds the centre."""
    longest = max(BOX_WIDTHS * min(widest, WIDEST_TUNE * 2 * len(x)), float(_SHORTEST_BOX))
    x, w = np.ascontiguousarray(x, float), np.ascontiguousarray(w, float)
    return Peak._make(_best_box(x, w, (float(near[0]), float(near[1])), longest))
