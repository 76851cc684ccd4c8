"""A frame's log-likelihood ratios between the bins."""

import math
from typing import Any

import numpy as np

from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel

_SHARP_PEAK = 15.0  # log likelihood, from which the peak's top is a parabola


@kernel
def _cubic(before: Any, here: Any, after: Any, beyond: Any, t: Any) -> Any:
    """Of floats or of lanes, at `t` steps past `here`."""
    second, third = after - 2 * here + before, beyond - 3 * after + 3 * here - before
    return here + t * (after - here + (t - 1) * (0.5 * second + (t + 1) * third * (1 / 6)))


@kernel
def interpolate(llr: Floats, position: float) -> float:
    """The cubic through the four nearest bins."""
    k = min(max(int(position), 1), len(llr) - 3)
    t = min(max(position - k, -1.0), 2.0)
    before, here = np.float64(llr[k - 1]), np.float64(llr[k])
    return _cubic(before, here, np.float64(llr[k + 1]), np.float64(llr[k + 2]), t)


@kernel
def _nearest_peak(llr: Floats, tune: float, reach: float) -> tuple[float, float, float]:
    """Tune, sigma and height of the highest peak within reach; sigma is inf unless it is sharp."""
    bin_width = 0.5 / len(llr)
    first = min(max(int((tune - reach) / bin_width), 1), len(llr) - 2)
    peak = first
    for k in range(first, min(int((tune + reach) / bin_width) + 2, len(llr) - 1)):
        if llr[k] > llr[peak]:
            peak = k
    left, right = np.float64(llr[peak]) - llr[peak - 1], np.float64(llr[peak]) - llr[peak + 1]
    if llr[peak] < _SHARP_PEAK or min(left, right) < 0 or left + right <= 0:
        return peak * bin_width, math.inf, np.float64(llr[peak])
    vertex = peak + (left - right) / (2 * (left + right))
    return vertex * bin_width, bin_width / math.sqrt(left + right), np.float64(llr[peak])
