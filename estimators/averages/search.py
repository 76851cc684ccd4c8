"""Where a spectrum stands out most from its own surroundings. Lengths are in bins."""

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.boxes import running_sums, stretch
from estimators.beam.shape import WIDEST_TUNE
from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel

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
def _weigh_box(sums: Doubles, centre: float, length: int) -> tuple[float, float]:
    """Its evidence, and its power ÷ that of its flanks."""
    height, count = stretch(sums, centre, float(length))
    if height <= 0:
        return 0.0, 1.0
    flank = float(_FLANK_BOXES * length)
    apart = (length + flank) / 2 + length // 3
    left, left_count = stretch(sums, centre - apart, flank)
    right, right_count = stretch(sums, centre + apart, flank)
    flank_count = left_count + right_count
    # The floor is near 1 already, so a dip beside a box is no evidence for it.
    floor = 1 + max((left * left_count + right * right_count) / flank_count, 0.0)
    ratio = max((1 + height) / floor, 1.0)
    # A box that hangs over the band's edge has its centre where nothing is seen.
    is_seen = count * _FLANK_BOXES > _SEEN * max(left_count, right_count)
    samples = count * flank_count / (count + flank_count)
    return is_seen * samples * (ratio - 1 - math.log(ratio)), ratio


@kernel
def _best_box(
    x: Doubles, w: Doubles, near: tuple[float, float], longest: float
) -> tuple[float, float, float, float]:
    sums = running_sums(x, w)
    best, length = (-math.inf, 0.0, 1.0, 0.0), _SHORTEST_BOX
    while length <= longest:
        for first in range(0, len(x) - length + 1, length // 3):
            centre = first + (length - 1) / 2
            if near[0] <= centre <= near[1]:
                evidence, ratio = _weigh_box(sums, centre, length)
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
