"""The sideband's profile: a Gaussian swept by the tune's motion, and its Whittle likelihood.

Everything here is in grid bins. `area` is the sum of signal ÷ noise over the bins.
"""

import math

import numpy as np

from preprocessing.jit import f32, fast_exp, fast_log, kernel
from preprocessing.spectrum import Doubles, Floats

_DYNAMIC_RANGE = 300.0  # further below its peak, a real sideband is no longer Gaussian
_SWEEP_POINTS = 6


@kernel
def _profile(area: float, width: float, sweep: float, offset: float, half: int) -> Floats:
    """Signal ÷ noise at bins −half to half, and its slopes by log width and by position."""
    rows = np.zeros((3, 2 * half + 1), np.float32)
    signal, by_width, by_position = rows[0], rows[1], rows[2]
    points = _SWEEP_POINTS if sweep > width else 1
    variance = width**2 + (sweep / points) ** 2 / 12
    height = f32(area / points / math.sqrt(2 * math.pi * variance))
    inverse, own_share = f32(1 / math.sqrt(variance)), f32(width**2 / variance)
    for point in range(points):
        centre = f32(half + offset + sweep * ((point + 0.5) / points - 0.5))
        for j in range(len(signal)):
            z = (f32(j) - centre) * inverse
            value = height * fast_exp(max(f32(-0.5) * z * z, f32(-30)))
            signal[j] += value
            by_width[j] += value * (z * z - f32(1)) * own_share
            by_position[j] += value * z * inverse
    return rows


@kernel
def _extent(area: float, width: float, sweep: float) -> tuple[int, np.float32]:
    """Half the bins that the profile spans, and the floor that stands in for its far tails."""
    peak = area / math.sqrt(2 * math.pi * (width**2 + sweep**2 / 12))
    sigmas = math.sqrt(2 * math.log(1 + 100 * min(max(peak, 1.0), _DYNAMIC_RANGE)))
    return int(sigmas * width + sweep / 2) + 2, f32(1 + peak / _DYNAMIC_RANGE)


@kernel
def whittle_llr(x: Floats, w: Floats, area: float, width: float, sweep: float, llr: Floats) -> None:
    """(x ⋆ g / (1 + g)) − (w ⋆ log(1 + g)), for the profile g."""
    half, floor = _extent(area, width, sweep)
    signal = _profile(area, width, sweep, 0.0, half)[0]
    size = len(x)
    xs, ws = np.zeros(size + 2 * half, np.float32), np.zeros(size + 2 * half, np.float32)
    inner_x, inner_w = xs[half:], ws[half:]
    for k in range(size):
        inner_x[k], inner_w[k], llr[k] = x[k], w[k], 0
    for j in range(half + 1):
        g = signal[j] / floor
        once = f32(0.5 if j == half else 1.0)
        reward, cost = once * g / (f32(1) + g) / floor, once * fast_log(f32(1) + g)
        left_x, right_x, left_w, right_w = xs[j:], xs[2 * half - j :], ws[j:], ws[2 * half - j :]
        for k in range(size):
            llr[k] += reward * (left_x[k] + right_x[k]) - cost * (left_w[k] + right_w[k])


@kernel
def score(
    x: Floats, w: Floats, area: float, width: float, sweep: float, centre: float
) -> tuple[float, float, float, float, float, float, float, float]:
    """How a sideband at `centre` would rather be.

    Gives the likelihood's slopes by log area, log width and position; the Fisher information
    (area, both, width, position); and the position's information as the residuals show it.
    """
    half, floor = _extent(area, width, sweep)
    nearest = round(centre)
    profile = _profile(area, width, sweep, centre - nearest, half)
    sums = np.zeros(8)
    for k in range(max(nearest - half, 0), min(nearest + half + 1, len(x))):
        j = k - nearest + half
        inverse = 1 / (floor + profile[0, j])
        by_area, by_width = profile[0, j] * inverse, profile[1, j] * inverse
        by_position = profile[2, j] * inverse
        # The floor's stand-in is no real power, so it is not expected in x.
        residual = (x[k] - w[k] * (1 + profile[0, j])) * inverse
        sums[0] += residual * by_area
        sums[1] += residual * by_width
        sums[2] += residual * by_position
        sums[3] += w[k] * by_area**2
        sums[4] += w[k] * by_area * by_width
        sums[5] += w[k] * by_width**2
        sums[6] += w[k] * by_position**2
        sums[7] += (residual * by_position) ** 2
    return sums[0], sums[1], sums[2], sums[3], sums[4], sums[5], sums[6], sums[7]


@kernel
def expected_score(
    x: Floats, w: Floats, area: float, width: float, sweep: float, places: Doubles
) -> Doubles:
    """`score`, summed over rows of (tune, probability): the E step of EM."""
    sums = np.zeros(8)
    for place in range(len(places)):
        terms = score(x, w, area, width, sweep, places[place, 0] * 2 * len(x))
        for i in range(8):
            sums[i] += places[place, 1] * terms[i]
    return sums


@kernel
def newton_step(
    slope_area: float, slope_width: float, info_area: float, info_both: float, info_width: float
) -> tuple[float, float]:
    """The change in (log area, log width) that the slopes ask for."""
    determinant = info_area * info_width - info_both**2
    return (
        (info_width * slope_area - info_both * slope_width) / determinant,
        (info_area * slope_width - info_both * slope_area) / determinant,
    )


@kernel
def fit_alone(
    x: Floats, w: Floats, sweep: float, centre: float, narrowest: float, widest: float
) -> tuple[float, float]:
    """Area and width of the sideband near `centre`, from this frame alone."""
    area, width, best, trial = 1e-3, narrowest, 0.0, narrowest
    while trial <= widest:  # least squares over widths gives a start that cannot diverge
        variance = trial**2 + sweep**2 / 12
        reach, excess, norm = 3 * math.sqrt(variance), 0.0, 1e-9
        for k in range(max(int(centre - reach), 0), min(int(centre + reach) + 2, len(x))):
            bell = fast_exp(f32(-0.5 * (k - centre) ** 2 / variance))
            excess, norm = excess + bell * (x[k] - w[k]), norm + bell * bell * w[k]
        if excess > 0 and excess**2 / norm > best:
            best, width = excess**2 / norm, trial
            area = excess / norm * math.sqrt(2 * math.pi * variance)
        trial *= 1.5
    for _ in range(8):
        s = score(x, w, area, width, sweep, centre)
        by_area, by_width = newton_step(s[0], s[1], s[3] + 1, s[4], s[5] + 1)
        area *= 1 + min(max(by_area, -0.5), 1.0)
        centre += min(max(s[2] / (s[6] + 1e-9), -width / 2), width / 2)
        width = min(max(width * (1 + min(max(by_width, -0.25), 0.4)), narrowest), widest)
    return area, width
