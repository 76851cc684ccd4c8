"""Where a spectrum stands out most from its own surroundings. Lengths are in bins."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.beam.shape import WIDEST_TUNE
from preprocessing.arrays import Doubles

BOX_WIDTHS = 2.8
"""The length of the box that best detects a Gaussian, in its RMS widths."""
_SHORTEST_BOX, _FLANK_BOXES = 3, 4
_SEEN = 0.6  # of the samples that its fuller flank has in the same length


class Peak(NamedTuple):
    evidence: float
    """Log-likelihood ratio against the floor on its flanks."""
    centre: float
    width: float
    area: float


@cache
def _boxes(bins: int) -> NDArray[np.intp]:
    """Six rising edges for each box: those of its left flank, itself and its right flank."""
    edges, length = [], _SHORTEST_BOX
    while length < BOX_WIDTHS * WIDEST_TUNE * 2 * bins:
        gap, flank = length // 3, _FLANK_BOXES * length
        offsets = np.array([-gap - flank, -gap, 0, length, length + gap, length + gap + flank])
        edges.append(offsets[:, None] + np.arange(0, bins - length + 1, length // 3))
        length *= 2
    return np.clip(np.concatenate(edges, axis=1), 0, bins)


def find_peak(
    x: Doubles, w: Doubles, near: tuple[float, float] | None = None, widest: float = math.inf
) -> Peak:
    """`x` and `w` are sums of power ÷ floor and of samples. `near` bounds the centre."""
    edges = _boxes(len(x))
    if near is not None:
        edges = edges[:, abs(edges[2] + edges[3] - 1 - sum(near)) <= near[1] - near[0]]
    if widest < math.inf:
        edges = edges[:, edges[3] - edges[2] <= max(BOX_WIDTHS * widest, _SHORTEST_BOX)]
    powers, counts = (
        np.diff(np.concatenate(([0.0], np.cumsum(values))).take(edges), axis=0)[::2] + 1e-6
        for values in (x, w)
    )
    flank_count = counts[0] + counts[2]
    # The floor is near 1 already, so a dip beside a box is no evidence for it.
    floor = np.maximum((powers[0] + powers[2]) / flank_count, 1.0)
    ratio = np.maximum(powers[1] / counts[1] / floor, 1.0)
    evidence = (ratio - 1 - np.log(ratio)) * counts[1] * flank_count / (counts[1] + flank_count)
    # A box that hangs over the band's edge has its centre where nothing is seen.
    evidence *= counts[1] * _FLANK_BOXES > _SEEN * np.maximum(counts[0], counts[2])
    best = evidence.argmax()
    first, stop = edges[2:4, best].tolist()
    area = float((ratio[best] - 1) * (stop - first))
    return Peak(float(evidence[best]), (first + stop - 1) / 2, (stop - first) / BOX_WIDTHS, area)
