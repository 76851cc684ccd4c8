"""A frame's log-likelihood ratios between the bins: their interpolation, and their peaks."""

import math
from typing import Any, NamedTuple

import numpy as np

from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel

_SHARP_PEAK = 15.0  # log likelihood, from which the peak's top is a parabola


class Peak(NamedTuple):
    """A maximum of the log-likelihood ratio."""

    tune: float
    sigma: float
    """From its curvature; infinite unless its top is a parabola."""
    height: float


@kernel
def cubic(before: Any, here: Any, after: Any, beyond: Any, t: Any) -> Any:
    """Newton's cubic through four equally spaced floats or lanes, at `t` steps past `here`."""
    second = after - 2 * here + before
    third = beyond - 3 * after + 3 * here - before
    return here + t * (after - here + (t - 1) * (0.5 * second + (t + 1) * third * (1 / 6)))


@kernel
def interpolate(llr: Floats, position: float) -> float:
    """The cubic through the four bins nearest to `position`, which is in bins."""
    k = min(max(int(position), 1), len(llr) - 3)
    return cubic(
        np.float64(llr[k - 1]),
        np.float64(llr[k]),
        np.float64(llr[k + 1]),
        np.float64(llr[k + 2]),
        min(max(position - k, -1.0), 2.0),
    )


@kernel
def highest_peak(llr: Floats, tune: float, reach: float) -> Peak:
    """The highest peak within `tune` ± `reach`, refined by a parabola if it is sharp."""
    bin_width = 0.5 / len(llr)
    first = min(max(int((tune - reach) / bin_width), 1), len(llr) - 2)
    stop = min(int((tune + reach) / bin_width) + 2, len(llr) - 1)
    top = first
    for k in range(first, stop):
        if llr[k] > llr[top]:
            top = k
    height = np.float64(llr[top])
    left_drop = height - llr[top - 1]
    right_drop = height - llr[top + 1]
    curvature = left_drop + right_drop
    if height < _SHARP_PEAK or min(left_drop, right_drop) < 0 or curvature <= 0:
        return Peak(tune=top * bin_width, sigma=math.inf, height=height)
    vertex = top + (left_drop - right_drop) / (2 * curvature)
    return Peak(tune=vertex * bin_width, sigma=bin_width / math.sqrt(curvature), height=height)
