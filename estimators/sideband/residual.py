"""How a spectrum departs from a sideband's shape. Lengths are in bins."""

import math
from typing import NamedTuple

import numpy as np

from estimators.sideband.shape import Blur, window
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import f32, kernel

_INTRUDING = 6.0  # noise is this many times its mean in one sample of 400
_TINY = 1e-12  # starts the sums that are divided by


class Residual(NamedTuple):
    """Three score tests, each in standard deviations and positive for more, and their scales."""

    area: float
    width: float
    """Less what a change of the area explains."""
    position: float
    area_sigma: float
    """Relative."""
    position_sigma: float
    intrusion: float
    """Power far above the shape's, in units of the noise there: a neighbour."""


@kernel
def residual(
    x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float, centre: float
) -> Residual:
    """Test `x` and `w`, both (bins,), against a sideband at `centre`, whose signal ÷ noise is g.

    A bin has the excess e = (x − w (1 + g)) ÷ (floor + g). A parameter θ has the derivative
    d = ∂g/∂θ ÷ (floor + g), the score Σ e d with the variance Σ var(e) d², and the slope Σ w d²
    of that score against θ. The test is score ÷ √variance, and θ's sigma is √variance ÷ slope.
    """
    first, signal = window(shape, blur, floor, centre, len(x))
    xs = x[first + 1 :]  # the derivative by position needs a bin to either side
    ws = w[first + 1 :]
    offset = f32(first + 1 - centre)

    area_score = f32(0)
    area_variance = f32(_TINY)
    area_slope = f32(_TINY)
    expected_power = f32(_TINY)  # weighted as in the area's score
    width_score = f32(0)
    width_variance = f32(_TINY)
    covariance = f32(_TINY)  # of those two scores
    position_score = f32(0)
    position_variance = f32(_TINY)
    position_slope = f32(_TINY)
    intrusion = f32(0)
    for k in range(len(signal) - 2):
        g = signal[k + 1]
        inverse = f32(1) / (f32(floor) + g)
        excess = (xs[k] - ws[k] * (f32(1) + g)) * inverse
        excess_variance = ws[k] * ((f32(1) + g) * inverse) ** 2

        by_area = g * inverse
        area_score += excess * by_area
        area_variance += excess_variance * by_area**2
        area_slope += ws[k] * by_area**2
        expected_power += ws[k] * (f32(1) + g) * inverse * by_area

        by_position = f32(0.5) * (signal[k] - signal[k + 2]) * inverse
        position_score += excess * by_position
        position_variance += excess_variance * by_position**2
        position_slope += ws[k] * by_position**2

        by_width = (offset + f32(np.int32(k))) * by_position - by_area
        width_score += min(excess, f32(_INTRUDING) * ws[k]) * by_width
        width_variance += excess_variance * by_width**2
        covariance += excess_variance * by_area * by_width

        intrusion += max(excess - f32(_INTRUDING - 1) * ws[k], f32(0))

    coupling = covariance / area_variance
    own_width_score = width_score - coupling * area_score
    own_width_variance = width_variance - coupling * covariance
    # Power is gamma distributed, so a few samples are far from normal: take the signed deviance.
    ratio = max(1 + float(area_score / expected_power), 1e-3)
    deviance = 2 * expected_power**2 / area_variance * (ratio - 1 - math.log(ratio))
    return Residual(
        area=np.float64(math.copysign(math.sqrt(abs(deviance)), area_score)),
        width=np.float64(own_width_score / math.sqrt(abs(own_width_variance) + _TINY)),
        position=np.float64(position_score / math.sqrt(position_variance)),
        area_sigma=np.float64(math.sqrt(area_variance) / area_slope),
        position_sigma=np.float64(math.sqrt(position_variance) / position_slope),
        intrusion=np.float64(intrusion),
    )
