"""How a spectrum departs from a sideband's shape. Lengths are in bins."""

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.shape import Blur, window
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import f32, kernel


class Residual(NamedTuple):
    """How a spectrum departs from a shape."""

    area: float
    """Like the next two, a score test: in standard deviations, and positive for more."""
    width: float
    position: float
    area_sigma: float
    """Relative."""
    position_sigma: float
    intrusion: float
    """Power far above the shape's, in units of the noise there: a neighbour."""


_INTRUDING = 6.0  # noise is this many times its mean in one sample of 400


@kernel
def residual(
    x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float, centre: float
) -> Residual:
    first, signal = window(shape, blur, floor, centre, len(x))
    xs, ws, offset = x[first + 1 :], w[first + 1 :], f32(first + 1 - centre)
    area = width = position = intrusion = f32(0)
    area_variance = width_variance = position_variance = shared = f32(1e-12)
    area_slope = position_slope = expected = f32(1e-12)
    for k in range(len(signal) - 2):
        g, inverse = signal[k + 1], f32(1) / (f32(floor) + signal[k + 1])
        by_area, by_position = g * inverse, f32(0.5) * (signal[k] - signal[k + 2]) * inverse
        by_width = (offset + f32(np.int32(k))) * by_position - by_area
        excess, noise = (
            (xs[k] - ws[k] * (f32(1) + g)) * inverse,
            ws[k] * ((f32(1) + g) * inverse) ** 2,
        )
        area, area_variance = area + excess * by_area, area_variance + noise * by_area**2
        position += excess * by_position
        position_variance += noise * by_position**2
        width += min(excess, f32(_INTRUDING) * ws[k]) * by_width
        width_variance, shared = (
            width_variance + noise * by_width**2,
            shared + noise * by_area * by_width,
        )
        area_slope += ws[k] * by_area**2
        expected += ws[k] * (f32(1) + g) * inverse * by_area
        position_slope += ws[k] * by_position**2
        intrusion += max(excess - f32(_INTRUDING - 1) * ws[k], f32(0))
    coupling = shared / area_variance
    own_variance = width_variance - coupling * shared
    # Power is gamma distributed, so a few samples are far from normal: take the signed deviance.
    ratio = max(1 + float(area / expected), 1e-3)
    deviance = 2 * expected**2 / area_variance * (ratio - 1 - math.log(ratio))
    return Residual(
        np.float64(math.copysign(math.sqrt(abs(deviance)), area)),
        np.float64((width - coupling * area) / math.sqrt(abs(own_variance) + 1e-12)),
        np.float64(position / math.sqrt(position_variance)),
        np.float64(math.sqrt(area_variance) / area_slope),
        np.float64(math.sqrt(position_variance) / position_slope),
        np.float64(intrusion),
    )
