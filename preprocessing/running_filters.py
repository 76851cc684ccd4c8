"""Filters that slide a window along a row of values: a median, and a least-squares line."""

import numpy as np

from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import f32, kernel
from preprocessing.kernels.lanes import LANES, larger, load, smaller, store, where_less


@kernel
def _replace_in_sorted(
    window: Floats, scratch: Floats, leaving: np.float32, entering: np.float32
) -> None:
    """Swap one value of a sorted window for another, without a branch.

    `window` ends with +inf, and `scratch` starts with −inf.
    """
    # Close the gap that the leaving value makes.
    for k in range(0, len(window) - LANES, LANES):
        here = load(window, k)
        above = load(window, k + 1)
        store(scratch, k + 1, where_less(here, leaving, here, above))
    # Open one for the entering value.
    for k in range(0, len(window) - LANES, LANES):
        store(window, k, larger(load(scratch, k), smaller(load(scratch, k + 1), entering)))


@kernel
def running_median(values: Doubles, half: int, before: float, after: float) -> Doubles:
    """The median of values[k − half] to values[k + half] for each k, in single precision.

    `before` and `after` stand for all values beyond the two ends.
    """
    last = len(values) - 1
    size = LANES * (2 * half // LANES + 2)
    window = np.empty(size, f32)
    scratch = np.empty(size, f32)
    for k in range(size):
        window[k] = before if k <= 2 * half else np.inf
        scratch[k] = -np.inf
    medians = np.empty(len(values))
    for centre in range(-half, last + 1):
        leaving = values[centre - half - 1] if centre > half else before
        entering = values[centre + half] if centre + half <= last else after
        _replace_in_sorted(window, scratch, f32(leaving), f32(entering))
        if centre >= 0:
            medians[centre] = window[half]
    return medians


@kernel
def running_line(values: Doubles, half: int) -> Doubles:
    """For each k, the least-squares line through values[k − half] to values[k + half], at k.

    Unlike a running mean, it does not flatten a slope at the ends.
    """
    fitted = np.empty(len(values))
    first = stop = 0  # of the window
    total = moment = 0.0  # Σ values[j] and Σ j values[j] over it
    for centre in range(len(values)):
        while stop < min(centre + half + 1, len(values)):
            total += values[stop]
            moment += values[stop] * stop
            stop += 1
        if first < centre - half:
            total -= values[first]
            moment -= values[first] * first
            first += 1
        count = stop - first
        middle = (first + stop - 1) / 2
        slope = (moment - middle * total) * 12 / (count**3 - count)
        fitted[centre] = total / count + (centre - middle) * slope
    return fitted
