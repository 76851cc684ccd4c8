"""Fold every sideband of the band onto the tune grid."""

import math

import numpy as np

from preprocessing.jit import f32, kernel
from preprocessing.spectrum import Floats


@kernel
def folded_tune(harmonic: float) -> float:
    """Distance of a frequency ÷ f_rev from the nearest whole number."""
    return abs(harmonic - np.floor(harmonic + 0.5))


@kernel
def fold(
    power: Floats,
    weight: Floats,
    first_harmonic: float,
    resolution: float,
    searched: tuple[float, float],
    grid_bins: int,
) -> tuple[Floats, Floats]:
    """Linear soft binning into (x, w); power[k] lies at first_harmonic + k × resolution."""
    below = np.empty(len(power), np.uint32)
    fraction = np.empty(len(power), np.float32)
    for k in range(len(power)):
        position = folded_tune(first_harmonic + np.int32(k) * resolution) * 2 * grid_bins
        below[k] = np.int32(position)
        fraction[k] = position - np.int32(position)
    # Neighbouring samples hit the same bins; taking them far apart avoids waiting on stores.
    x, w = np.zeros(grid_bins + 2, np.float32), np.zeros(grid_bins + 2, np.float32)
    for start in range(8):
        for i in range((len(power) - start + 7) // 8):
            at = np.uint64(start + 8 * i)  # unsigned, which spares a check
            low, high = np.uint64(below[at]), np.uint64(below[at]) + np.uint64(1)
            upper = weight[at] * fraction[at]
            lower = weight[at] - upper
            x[low] += lower * power[at]
            x[high] += upper * power[at]
            w[low] += lower
            w[high] += upper
    first, last = searched_bins(searched, grid_bins)
    x[:first], w[:first] = f32(0), f32(0)
    x[last + 1 :], w[last + 1 :] = f32(0), f32(0)
    return x[:grid_bins], w[:grid_bins]


@kernel
def searched_bins(searched: tuple[float, float], grid_bins: int) -> tuple[int, int]:
    """The first and the last grid bin inside a range of tunes."""
    first = math.ceil(searched[0] * 2 * grid_bins - 1e-9)
    return first, min(math.floor(searched[1] * 2 * grid_bins + 1e-9), grid_bins - 1)
