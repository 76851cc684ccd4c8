"""One sideband's shape, and the Whittle likelihood of a spectrum that holds it.

A coasting beam's sideband is a Gaussian. A bunch's is a comb of satellites, where number m has the
share e^-c I_m(c), with c = (width ÷ spacing)². Lengths are in bins of the sides' grid.

`floor` is the noise level that a likelihood assumes, where the true one is 1. A higher one keeps
a strong sideband's far tails, which no model gets right, from counting.
"""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Doubles, Floats
from preprocessing.correlation import add_correlation
from preprocessing.kernels.jit import copy_into, f32, fast_exp, fast_log, kernel

PARAMETERS = 7
"""A shape is a vector of so many numbers, for the fits to step through. These index it:"""
AREA = 0
"""Signal ÷ noise, summed over the bins."""
CENTRE = 1
WIDTH = 2
"""RMS, of the whole sideband."""
SPACING = 3
"""Of the satellites, which is the synchrotron tune. With 0, the rest do not count."""
CORE = 4
"""The central satellite's RMS width."""
GROWTH = 5
"""Satellite m has the RMS width √(CORE² + (m GROWTH)²)."""
CENTRAL = 6
"""The central satellite's power ÷ its share, since it can keep a random amplitude for seconds."""

WIDEST_TUNE = 0.05
"""RMS; the widest sidebands met are those of the LHC's 4.8 GHz pickup."""
TYPICAL_WIDTH_TUNE = 2.2e-3
"""The middle of 0.5e-3 to 1e-2, toward which a faint sideband's width is drawn."""
LINE_WIDTH_TUNE = 5e-4
"""RMS; interference is narrower than this."""
CORE_RANGE = 3.0
"""Fitted down to a third of its peak, a sideband does not stretch over a neighbour."""
SWEEP_VARIANCE = 1 / 12
"""Of an even sweep of length 1."""
LONGEST_SWEEP = 0.6
"""Spacings in a frame; beyond that, what is left of the satellites depends on the exact sweep."""
_SATELLITE_WIDTHS = 4  # RMS widths, beyond which satellites have no power
_EXTRA_SATELLITES = 3  # besides those, for a comb that is narrower than its spacing
_SWEEP_POINTS = 6  # Gaussians side by side, which stand for a long sweep
_NEGLIGIBLE = 0.01  # of the floor: a shape is drawn no further down
_LEAKAGE_RANGE = 70.0  # peak ÷ the window's skirts, for each spectrum bin of a sideband's width
_GAUSSIAN_RANGE = 300.0  # peak ÷ the level at which a real beam's tails are no longer Gaussian


class Blur(NamedTuple):
    """What the measurement adds to a shape."""

    variance: float
    """From the window and the binning."""
    sweep: float
    """How far the sideband moves within a frame."""
    resolution: float
    """The spacing of the spectrum's samples."""
    worth: float = 1.0
    """The independent samples that each stands for: over 1 in averaged spectra and in stacks."""


def envelope_of(shape: Doubles) -> Doubles:
    """The same sideband without its satellites."""
    if not shape[SPACING]:
        return shape
    smooth = shape.copy()
    smooth[WIDTH] = math.hypot(shape[WIDTH], shape[CORE])
    smooth[SPACING] = 0.0
    return smooth


@kernel
def noise_area(width: float, blur: Blur, sidebands: int) -> float:
    """The area of sidebands that together stand one standard deviation out of a frame."""
    samples_per_bin = blur.worth * max(sidebands, 1) / blur.resolution
    return math.sqrt(2 * math.sqrt(math.pi) * width / samples_per_bin)


@kernel
def resolved_spacing(shape: Doubles, blur: Blur) -> float:
    """The spacing, or 0 if the tune moves so quickly that the satellites run together."""
    return shape[SPACING] if blur.sweep < LONGEST_SWEEP * shape[SPACING] else 0.0


@kernel
def _core_variance(shape: Doubles, blur: Blur) -> float:
    """Of the sharpest feature, with the blur but for the sweep."""
    if not shape[SPACING]:
        width = shape[WIDTH]
    elif resolved_spacing(shape, blur):
        width = shape[CORE]
    else:
        width = shape[SPACING] / 2
    return width**2 + blur.variance


@kernel
def finest_width(shape: Doubles, blur: Blur) -> float:
    """The RMS width of its sharpest feature, as seen."""
    return math.sqrt(_core_variance(shape, blur) + SWEEP_VARIANCE * blur.sweep**2)


@kernel
def whole_width(shape: Doubles, blur: Blur) -> float:
    """The RMS width of the whole sideband, as seen."""
    comb_width = shape[WIDTH] if shape[SPACING] > 0 else 0.0
    return math.sqrt(finest_width(shape, blur) ** 2 + comb_width**2)


@kernel
def satellite_shares(shape: Doubles) -> Doubles:
    """Of the power, for m = 0, 1, ...: e^-c I_m(c), and for m = 0 that times CENTRAL."""
    if not shape[SPACING]:
        return np.ones(1)
    c = (shape[WIDTH] / shape[SPACING]) ** 2
    count = int(_SATELLITE_WIDTHS * math.sqrt(c)) + _EXTRA_SATELLITES
    shares = np.empty(count)
    shares[0] = 1
    ratio = 0.0  # I_m ÷ I_(m−1), whose recurrence is stable downward
    for m in range(2 * count, 0, -1):
        ratio = 1 / (2 * m / c + ratio)
        if m < count:
            shares[m] = ratio
    total = 1.0
    for m in range(1, count):
        shares[m] *= shares[m - 1]
        total += 2 * shares[m]
    for m in range(count):
        shares[m] /= total
    shares[0] *= shape[CENTRAL]
    return shares


@kernel
def _largest_share(shares: Doubles) -> float:
    return max(shares[0], shares[min(len(shares) - 1, 1)])


@kernel
def peak_height(shape: Doubles, blur: Blur) -> float:
    """Signal ÷ noise at the top of the sideband, or of its strongest satellite."""
    share = _largest_share(satellite_shares(shape)) if shape[SPACING] else 1.0
    return shape[AREA] * share / (math.sqrt(2 * math.pi) * finest_width(shape, blur))


@kernel
def clean_floor(shape: Doubles, blur: Blur) -> float:
    """The floor for a sideband without neighbours: its tails count as far as they are Gaussian."""
    leakage_range = _LEAKAGE_RANGE * finest_width(shape, blur) / blur.resolution
    return 1 + peak_height(shape, blur) / min(leakage_range, _GAUSSIAN_RANGE)


@kernel
def _negligible_sigmas(height: float, floor: float) -> float:
    """How far out a Gaussian of this height is negligible."""
    return math.sqrt(2 * math.log(max(height / floor, 1.0) / _NEGLIGIBLE))


@kernel
def reach(shape: Doubles, blur: Blur, floor: float) -> int:
    """Bins from the centre beyond which it is negligible."""
    tails = _negligible_sigmas(peak_height(shape, blur), floor) * whole_width(shape, blur)
    return int(tails + 2 * shape[SPACING]) + 2


@kernel
def render(shape: Doubles, blur: Blur, floor: float, centre: float, length: int) -> Floats:
    """Signal ÷ noise in `length` bins: AREA Σ_m share_m N(k; centre + m SPACING, width_m²).

    N is the normal density. A short sweep widens it, and a long one spreads it over several places.
    """
    signal = np.zeros(length, np.float32)
    shares = satellite_shares(shape)
    core_variance = _core_variance(shape, blur)
    points = _SWEEP_POINTS if blur.sweep**2 > 2 * core_variance else 1
    core_variance += SWEEP_VARIANCE * (blur.sweep / points) ** 2
    highest = shape[AREA] * _largest_share(shares) / math.sqrt(core_variance)
    sigmas = _negligible_sigmas(highest, floor)
    for m in range(1 - len(shares), len(shares)):
        width = math.sqrt(core_variance + (m * shape[GROWTH]) ** 2)
        height = f32(shape[AREA] * shares[abs(m)] / (points * math.sqrt(2 * math.pi) * width))
        curvature = f32(-0.5 / width**2)
        for point in range(points):
            place = centre + m * shape[SPACING] + blur.sweep * ((point + 0.5) / points - 0.5)
            first = max(math.ceil(place - sigmas * width), 0)
            stop = max(int(place + sigmas * width) + 1, 0)
            near = signal[first:stop]
            offset = f32(first - place)
            for j in range(len(near)):
                distance = offset + f32(np.int32(j))  # by way of 32 bits, the loop vectorises
                near[j] += height * fast_exp(curvature * distance**2)
    return signal


@kernel
def window(
    shape: Doubles, blur: Blur, floor: float, centre: float, bins: int
) -> tuple[int, Floats]:
    """The first of the bins that it reaches, and its signal in them."""
    half = reach(shape, blur, floor)
    nearest = round(centre)
    first = min(max(nearest - half, 0), bins)
    length = max(min(nearest + half + 1, bins) - first, 0)
    return first, render(shape, blur, floor, centre - first, length)


@kernel
def likelihood(x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float) -> float:
    """Whittle's log-likelihood ratio against noise alone: Σ p g / (1 + g) − w log(1 + g).

    `x` and `w` are (bins,). g is the shape's signal ÷ floor, and p = w + (x − w) ÷ floor is the
    power with its excess scaled alike.
    """
    first, signal = window(shape, blur, floor, shape[CENTRE], len(x))
    xs = x[first:]
    ws = w[first:]
    scale = f32(1 / floor)
    total = 0.0
    for k in range(len(signal)):
        g = signal[k] * scale
        power = ws[k] + (xs[k] - ws[k]) * scale
        total += power * g / (f32(1) + g) - ws[k] * fast_log(f32(1) + g)
    return total


@kernel
def add_likelihoods(
    x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float, llr: Floats
) -> None:
    """Add `likelihood` for a sideband at each bin to `llr`: p ⋆ g / (1 + g) − w ⋆ log(1 + g).

    The arrays are (bins,), and ⋆ is the correlation.
    """
    half = reach(shape, blur, floor)
    scale = f32(1 / floor)

    # The shape is symmetric, so one half will do. Its middle is then counted twice.
    signal = render(shape, blur, floor, float(half), half + 1)
    power_weights = np.empty(half + 1, f32)
    sample_weights = np.empty(half + 1, f32)
    for j in range(half + 1):
        g = signal[j] * scale
        share = f32(0.5 if j == half else 1.0)
        power_weights[j] = share * g / (f32(1) + g)
        sample_weights[j] = -share * fast_log(f32(1) + g)

    first, stop = _bins_with_samples(w)
    first = max(first - half, 0)
    reached = llr[first : stop + half]
    padded = np.zeros(len(x) + 2 * half, np.float32)
    values = padded[half:]
    copy_into(values, w)
    add_correlation(padded[first:], sample_weights, reached)
    for k in range(len(x)):
        values[k] += (x[k] - values[k]) * scale  # from w to p
    add_correlation(padded[first:], power_weights, reached)


@kernel
def _bins_with_samples(w: Floats) -> tuple[int, int]:
    """The first, and the one after the last."""
    first = 0
    stop = len(w)
    while first < stop and w[first] == 0:
        first += 1
    while first < stop and w[stop - 1] == 0:
        stop -= 1
    return first, stop
