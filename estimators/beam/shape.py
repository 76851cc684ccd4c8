"""One sideband's shape, and the Whittle likelihood of a spectrum that holds it.

A coasting beam's sideband is a Gaussian. A bunch's is a comb of satellites, where number m has the
share e^-c I_m(c), with c = (width ÷ spacing)². Lengths are in bins of the sides' grid.
"""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Doubles, Floats
from preprocessing.correlation import add_correlation
from preprocessing.kernels.jit import copy_into, f32, fast_exp, fast_log, kernel

PARAMETERS = 7
AREA, CENTRE, WIDTH, SPACING, CORE, GROWTH, CENTRAL = range(PARAMETERS)
"""A shape is a row of: signal ÷ noise summed over the bins; its centre; its RMS width; the
synchrotron tune, or 0 for no comb; satellite m's RMS width, as √(CORE² + (m GROWTH)²); and the
central one's power ÷ its share, since it can keep a random amplitude for seconds."""

WIDEST_TUNE = 0.05
"""RMS; the widest sidebands met are those of the LHC's 4.8 GHz pickup."""
TYPICAL_WIDTH_TUNE = 2.2e-3
"""The middle of 0.5e-3 to 1e-2, toward which a faint sideband's width is drawn."""
CORE_RANGE = 3.0
"""Fitted down to a third of its peak, a sideband does not stretch over a neighbour."""
SWEEP_VARIANCE = 1 / 12
"""Of an even sweep of length 1."""
_SATELLITE_WIDTHS, _FEWEST_SATELLITES = 4, 3  # beyond so many RMS widths they have no power
_SWEEP_POINTS = 6
LONGEST_SWEEP = 0.6  # spacings in a frame; what ripple is left then depends on the exact sweep
_NEGLIGIBLE = 0.01  # of the floor
_LEAKAGE_RANGE, _GAUSSIAN_RANGE = 70.0, 300.0
"""Further below its peak, a sideband is no longer Gaussian: the window's skirts take over at 70
times its width in spectrum bins, and a real beam's tails at 300."""


class Blur(NamedTuple):
    """What the measurement adds to a shape."""

    variance: float
    """From the window and the binning."""
    sweep: float
    """How far the sideband moves within a frame."""
    resolution: float
    """The spacing of the spectrum's samples."""


@kernel
def noise_area(width: float, blur: Blur, sidebands: int) -> float:
    """The area of sidebands that together stand one standard deviation out of a frame."""
    return math.sqrt(2 * math.sqrt(math.pi) * width * blur.resolution / max(sidebands, 1))


@kernel
def resolved_spacing(shape: Doubles, blur: Blur) -> float:
    """0 if the tune moves so quickly that the satellites run together."""
    return shape[SPACING] if blur.sweep < LONGEST_SWEEP * shape[SPACING] else 0.0


@kernel
def _core_variance(shape: Doubles, blur: Blur) -> float:
    if not shape[SPACING]:
        return shape[WIDTH] ** 2 + blur.variance
    return (
        shape[CORE] if resolved_spacing(shape, blur) else shape[SPACING] / 2
    ) ** 2 + blur.variance


@kernel
def finest_width(shape: Doubles, blur: Blur) -> float:
    """The RMS width of its sharpest feature, as seen."""
    return math.sqrt(_core_variance(shape, blur) + SWEEP_VARIANCE * blur.sweep**2)


@kernel
def whole_width(shape: Doubles, blur: Blur) -> float:
    return math.sqrt(finest_width(shape, blur) ** 2 + (shape[SPACING] > 0) * shape[WIDTH] ** 2)


@kernel
def satellite_shares(shape: Doubles) -> Doubles:
    """Those of m = 0, 1, ..., by the backward recurrence of the Bessel functions' ratios."""
    c = (shape[WIDTH] / shape[SPACING]) ** 2 if shape[SPACING] else 0.0
    count = int(_SATELLITE_WIDTHS * math.sqrt(c)) + _FEWEST_SATELLITES if shape[SPACING] else 1
    shares, ratio = np.empty(count), 0.0
    shares[0] = 1
    if count == 1:
        return shares
    for m in range(2 * len(shares), 0, -1):
        ratio = 1 / (2 * m / c + ratio)
        if m < len(shares):
            shares[m] = ratio
    total = 1.0
    for m in range(1, len(shares)):
        shares[m] *= shares[m - 1]
        total += 2 * shares[m]
    for m in range(len(shares)):
        shares[m] /= total
    shares[0] *= shape[CENTRAL]
    return shares


@kernel
def _largest_share(shares: Doubles) -> float:
    return max(shares[0], shares[min(len(shares) - 1, 1)])


@kernel
def peak_height(shape: Doubles, blur: Blur) -> float:
    central = shape[AREA] * (_largest_share(satellite_shares(shape)) if shape[SPACING] else 1.0)
    return central / (math.sqrt(2 * math.pi) * finest_width(shape, blur))


@kernel
def clean_floor(shape: Doubles, blur: Blur) -> float:
    """A floor above 1 pretends to more noise than there is, so that the far tails do not count."""
    leakage_range = _LEAKAGE_RANGE * finest_width(shape, blur) / blur.resolution
    return 1 + peak_height(shape, blur) / min(leakage_range, _GAUSSIAN_RANGE)


@kernel
def _sigmas(height: float, floor: float) -> float:
    """How far out a Gaussian of this height is negligible."""
    return math.sqrt(2 * math.log(max(height / floor, 1.0) / _NEGLIGIBLE))


@kernel
def reach(shape: Doubles, blur: Blur, floor: float) -> int:
    """Bins from the centre beyond which it is negligible."""
    tails = _sigmas(peak_height(shape, blur), floor) * whole_width(shape, blur)
    return int(tails + 2 * shape[SPACING]) + 2


@kernel
def render(shape: Doubles, blur: Blur, floor: float, centre: float, length: int) -> Floats:
    """Signal ÷ noise in `length` bins, with the sideband at `centre`."""
    signal, shares = np.zeros(length, np.float32), satellite_shares(shape)
    core_variance = _core_variance(shape, blur)
    points = _SWEEP_POINTS if blur.sweep**2 > 2 * core_variance else 1
    core_variance += SWEEP_VARIANCE * (blur.sweep / points) ** 2
    sigmas = _sigmas(shape[AREA] * _largest_share(shares) / math.sqrt(core_variance), floor)
    for m in range(1 - len(shares), len(shares)):
        width = math.sqrt(core_variance + (m * shape[GROWTH]) ** 2)
        height = f32(shape[AREA] * shares[abs(m)] / (points * math.sqrt(2 * math.pi) * width))
        for point in range(points):
            at = centre + m * shape[SPACING] + blur.sweep * ((point + 0.5) / points - 0.5)
            first = max(math.ceil(at - sigmas * width), 0)
            near = signal[first : max(int(at + sigmas * width) + 1, 0)]
            offset, curvature = f32(first - at), f32(-0.5 / width**2)
            for j in range(len(near)):
                near[j] += height * fast_exp(curvature * (offset + f32(np.int32(j))) ** 2)
    return signal


@kernel
def window(
    shape: Doubles, blur: Blur, floor: float, centre: float, bins: int
) -> tuple[int, Floats]:
    """The first of the bins that it reaches, and its signal in them."""
    half, nearest = reach(shape, blur, floor), round(centre)
    first = min(max(nearest - half, 0), bins)
    length = max(min(nearest + half + 1, bins) - first, 0)
    return first, render(shape, blur, floor, centre - first, length)


@kernel
def likelihood(x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float) -> float:
    """Whittle's log-likelihood ratio against noise alone: Σ x g / (1 + g) − w log(1 + g)."""
    first, signal = window(shape, blur, floor, shape[CENTRE], len(x))
    xs, ws, scale, total = x[first:], w[first:], f32(1 / floor), 0.0
    for k in range(len(signal)):
        g, power = signal[k] * scale, ws[k] + (xs[k] - ws[k]) * scale
        total += power * g / (f32(1) + g) - ws[k] * fast_log(f32(1) + g)
    return total


@kernel
def add_likelihoods(
    x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float, llr: Floats
) -> None:
    """Add the same for a sideband at each bin: (x ⋆ g / (1 + g)) − (w ⋆ log(1 + g))."""
    half, size, scale = reach(shape, blur, floor), len(x), f32(1 / floor)
    signal = render(shape, blur, floor, float(half), half + 1)
    first, stop = 0, size
    while first < stop and w[first] == 0:
        first += 1
    while first < stop and w[stop - 1] == 0:
        stop -= 1
    first = max(first - half, 0)
    out, padded = llr[first : stop + half], np.zeros(size + 2 * half, np.float32)
    inner, rewards, costs = padded[half:], np.empty(half + 1, f32), np.empty(half + 1, f32)
    for j in range(half + 1):
        g, once = signal[j] * scale, f32(0.5 if j == half else 1.0)
        rewards[j], costs[j] = once * g / (f32(1) + g), -once * fast_log(f32(1) + g)
    copy_into(inner, w)
    add_correlation(padded[first:], costs, out)
    for k in range(size):
        inner[k] += (x[k] - inner[k]) * scale
    add_correlation(padded[first:], rewards, out)
