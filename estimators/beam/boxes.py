"""Quick means over any stretch of a spectrum, from running sums. Lengths are in bins."""

import math

import numpy as np

from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import kernel

_STEPS_PER_BOX = 3


@kernel
def running_sums(x: Floats | Doubles, w: Floats | Doubles) -> Doubles:
    sums = np.zeros((2, len(x) + 1))
    for k in range(len(x)):
        sums[0, k + 1], sums[1, k + 1] = sums[0, k] + (x[k] - w[k]), sums[1, k] + w[k]
    return sums


@kernel
def stretch(sums: Doubles, centre: float, length: float) -> tuple[float, float]:
    """The mean height above the floor of `length` bins, and their samples."""
    last = sums.shape[1] - 1
    first = min(max(math.floor(centre - length / 2 + 1), 0), last)
    stop = min(max(math.floor(centre + length / 2 + 1), 0), last)
    samples = sums[1, stop] - sums[1, first] + 1e-6
    return (sums[0, stop] - sums[0, first]) / samples, samples


@kernel
def best_peak(sums: Doubles, centre: float, span: float, lengths: tuple[float, float]) -> float:
    """Where, within `span` of `centre`, a box of such a length stands out of the noise most."""
    place, best, length = centre, 0.0, lengths[0]
    while length <= lengths[1]:
        step = max(length / _STEPS_PER_BOX, 1.0)
        for index in range(-int(span / step), int(span / step) + 1):
            height, samples = stretch(sums, centre + index * step, length)
            if height * math.sqrt(samples) > best:
                place, best = centre + index * step, height * math.sqrt(samples)
        length *= 2
    return place
