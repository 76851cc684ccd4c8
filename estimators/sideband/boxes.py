"""Quick means over any stretch of a spectrum, from running sums. Lengths are in bins."""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import kernel

_STEPS_PER_BOX = 3  # so that a peak is at most a sixth of a box from the middle of one
_EXCESS = 0  # the row of x − w in the running sums
_SAMPLES = 1  # the row of w


class Box(NamedTuple):
    """A stretch of a spectrum."""

    height: float
    """The mean power above the floor, in units of the floor."""
    samples: float
    """Never quite 0, so that it can be divided by."""


@kernel
def running_sums(x: Floats | Doubles, w: Floats | Doubles) -> Doubles:
    """(2, bins + 1): the sums of x − w and of w over the bins below each."""
    sums = np.zeros((2, len(x) + 1))
    for k in range(len(x)):
        sums[_EXCESS, k + 1] = sums[_EXCESS, k] + (x[k] - w[k])
        sums[_SAMPLES, k + 1] = sums[_SAMPLES, k] + w[k]
    return sums


@kernel
def stretch(sums: Doubles, centre: float, length: float) -> Box:
    """The box of `length` bins around `centre`."""
    last = sums.shape[1] - 1
    first = min(max(math.floor(centre - length / 2 + 1), 0), last)
    stop = min(max(math.floor(centre + length / 2 + 1), 0), last)
    excess = sums[_EXCESS, stop] - sums[_EXCESS, first]
    samples = sums[_SAMPLES, stop] - sums[_SAMPLES, first] + 1e-6
    return Box(height=excess / samples, samples=samples)


@kernel
def best_peak(sums: Doubles, centre: float, span: float, lengths: tuple[float, float]) -> float:
    """Where, within `span` of `centre`, a box stands out of the noise most.

    `lengths` are the shortest box that is tried, and the longest.
    """
    length, longest = lengths
    best_place = centre
    best_sigmas = 0.0
    while length <= longest:
        step = max(length / _STEPS_PER_BOX, 1.0)
        steps = int(span / step)
        for index in range(-steps, steps + 1):
            place = centre + index * step
            box = stretch(sums, place, length)
            sigmas = box.height * math.sqrt(box.samples)
            if sigmas > best_sigmas:
                best_place = place
                best_sigmas = sigmas
        length *= 2
    return best_place
