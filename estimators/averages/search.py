"""Where a spectrum stands out most from its own surroundings. Lengths are in bins."""

import math
from typing import NamedTuple

import numpy as np

from estimators.sideband.boxes import running_sums, stretch
from estimators.sideband.shape import WIDEST_TUNE
from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel

BOX_WIDTHS = 2.8
"""The length of the box that best detects a Gaussian, in its RMS widths."""
_SHORTEST_BOX = 3  # bins; each further box is twice as long
_FLANK_BOXES = 4  # the length of the flank on each side, which gives the floor, in boxes
_SEEN = 0.6  # of the samples that its fuller flank has in the same length


class Peak(NamedTuple):
    """A box that stands out, described as the Gaussian that it detects best."""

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
    effective_count = count * flank_count / (count + flank_count)
    return is_seen * effective_count * (ratio - 1 - math.log(ratio)), ratio


@kernel
def _best_box(
    power: Doubles, samples: Doubles, lowest: float, highest: float, longest: float
) -> Peak:
    sums = running_sums(power, samples)
    best = Peak(evidence=-math.inf, centre=0.0, width=1.0, area=0.0)
    length = _SHORTEST_BOX
    while length <= longest:
        for first in range(0, len(power) - length + 1, length // 3):
            centre = first + (length - 1) / 2
            if lowest <= centre <= highest:
                evidence, ratio = _weigh_box(sums, centre, length)
                if evidence > best.evidence:
                    area = (ratio - 1) * length
                    best = Peak(evidence, centre, width=length / BOX_WIDTHS, area=area)
        length *= 2
    return best


def find_peak(
    power: Doubles,
    samples: Doubles,
    *,
    lowest: float = -math.inf,
    highest: float = math.inf,
    widest: float = math.inf,
) -> Peak:
    """The box with the most evidence, whose centre is between `lowest` and `highest`."""
    widest = min(widest, WIDEST_TUNE * 2 * len(power))
    longest = max(BOX_WIDTHS * widest, float(_SHORTEST_BOX))
    power = np.ascontiguousarray(power, float)
    samples = np.ascontiguousarray(samples, float)
    return _best_box(power, samples, float(lowest), float(highest), longest)
