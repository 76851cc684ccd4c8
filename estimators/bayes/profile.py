"""The sideband's profile: a Gaussian swept by the tune's motion, and its Whittle likelihood.

A profile is (area, width, sweep) in grid bins, where area sums signal ÷ noise over the bins.
A `floor` above 1 pretends to more noise than there is, so that the far tails count for nothing.
"""

import math

import numpy as np

from preprocessing.jit import f32, fast_exp, fast_log, kernel
from preprocessing.spectrum import Doubles, Floats

Profile = tuple[float, float, float]

_SWEEP_POINTS = 6
_OUTLIER = 6.0  # power this many times the expected belongs to something else


@kernel
def peak_height(profile: Profile) -> float:
    area, width, sweep = profile
    return area / math.sqrt(2 * math.pi * (width**2 + sweep**2 / 12))


@kernel
def _half_extent(profile: Profile, floor: float) -> int:
    sigmas = math.sqrt(2 * math.log(100 * max(peak_height(profile) / floor, 1.0)))
    return int(sigmas * profile[1] + profile[2] / 2) + 2


@kernel
def _sample(profile: Profile, offset: float, half: int) -> Floats:
    """Signal ÷ noise at bins −half to half, and its slopes by log width and by position."""
    area, width, sweep = profile
    rows = np.zeros((3, 2 * half + 1), np.float32)
    signal, by_width, by_position = rows[0], rows[1], rows[2]
    points = _SWEEP_POINTS if sweep > 1.5 * width else 1
    variance = width**2 + (sweep / points) ** 2 / 12
    height = f32(area / points / math.sqrt(2 * math.pi * variance))
    inverse, own_share = f32(1 / math.sqrt(variance)), f32(width**2 / variance)
    for point in range(points):
        centre = f32(half + offset + sweep * ((point + 0.5) / points - 0.5))
        for j in range(len(signal)):
            z = (f32(np.int32(j)) - centre) * inverse
            value = height * fast_exp(max(f32(-0.5) * z * z, f32(-30)))
            signal[j] += value
            by_width[j] += value * (z * z - f32(1)) * own_share
            by_position[j] += value * z * inverse
    return rows


@kernel
def whittle_llr(x: Floats, w: Floats, profile: Profile, floor: float, llr: Floats) -> None:
    """(x ⋆ g / (1 + g)) − (w ⋆ log(1 + g)), for the sampled profile g."""
    half, size = _half_extent(profile, floor), len(x)
    signal = _sample(profile, 0.0, half)[0]
    xs, ws = np.zeros(size + 2 * half, np.float32), np.zeros(size + 2 * half, np.float32)
    inner_x, inner_w, scale = xs[half:], ws[half:], f32(1 / floor)
    for k in range(size):
        inner_x[k], inner_w[k], llr[k] = w[k] + (x[k] - w[k]) * scale, w[k], 0
    for j in range(half + 1):
        g, once = signal[j] * scale, f32(0.5 if j == half else 1.0)
        reward, cost = once * g / (f32(1) + g), once * fast_log(f32(1) + g)
        left_x, right_x, left_w, right_w = xs[j:], xs[2 * half - j :], ws[j:], ws[2 * half - j :]
        for k in range(size):
            llr[k] += reward * (left_x[k] + right_x[k]) - cost * (left_w[k] + right_w[k])


@kernel
def trim_neighbours(
    x: Floats, w: Floats, profile: Profile, floor: float, centre: float, slack: float, out: Floats
) -> bool:
    """Copy x to `out`, cutting down what towers over the flanks of a sideband within `slack`
    of `centre`, and say whether the flanks are spoilt: by such a thing, or by the band's edge.

    The likelihood would rather shift a strong sideband than leave a neighbour unexplained.
    """
    height, variance = peak_height(profile), profile[1] ** 2 + profile[2] ** 2 / 12
    reach = 1.5 * _half_extent(profile, floor) + slack
    first, stop = max(int(centre - reach), 0), min(int(centre + reach) + 1, len(x))
    seen, expected, surplus = 0.0, 0.0, 0.0
    left_flank, right_flank = 0.0, 0.0
    for k in range(len(x)):
        out[k] = x[k]
    for k in range(first, stop):
        beyond = max(abs(k - centre) - slack, 0.0)
        envelope = w[k] * (floor + height * fast_exp(f32(-0.5 * beyond**2 / variance)))
        out[k] = min(x[k], (1 + _OUTLIER) * envelope)
        surplus += max(x[k] / (envelope + 1e-9) - 4, 0.0) * w[k]
        if (k - centre) ** 2 < max(variance, 1.0):
            seen, expected = seen + x[k], expected + envelope
        elif 4 * variance < (k - centre) ** 2 < max(16 * variance, 64.0):
            left_flank += w[k] * (k < centre)
            right_flank += w[k] * (k > centre)
    if 0.3 * expected < seen < 3 * expected:
        return surplus > 8 or min(left_flank, right_flank) < 0.5 * max(left_flank, right_flank)
    for k in range(first, stop):  # the sideband itself has moved or changed
        out[k] = x[k]
    return False


@kernel
def score(x: Floats, w: Floats, profile: Profile, floor: float, places: Doubles) -> Doubles:
    """How the sideband would rather be, summed over rows of (tune, probability).

    Gives the likelihood's slopes by log area, log width and position; then the Fisher
    information (area, both, width, position). All are scaled so that the slope by area has the
    variance that its information claims, whatever the floor.
    """
    half, sums = _half_extent(profile, floor), np.zeros(7)
    variance = 1e-30
    for place in range(len(places)):
        centre, probability = places[place, 0] * 2 * len(x), places[place, 1]
        nearest = round(centre)
        rows = _sample(profile, centre - nearest, half)
        for k in range(max(nearest - half, 0), min(nearest + half + 1, len(x))):
            j = k - nearest + half
            inverse = 1 / (floor + rows[0, j])
            by_area, by_width = rows[0, j] * inverse, rows[1, j] * inverse
            by_position, weight = rows[2, j] * inverse, probability * w[k]
            excess = (x[k] - w[k] * (1 + rows[0, j])) * inverse
            residual = probability * min(excess, _OUTLIER * w[k])
            sums[0] += residual * by_area
            sums[1] += residual * by_width
            sums[2] += residual * by_position
            sums[3] += weight * by_area**2
            sums[4] += weight * by_area * by_width
            sums[5] += weight * by_width**2
            sums[6] += weight * by_position**2
            variance += weight * (by_area * (1 + rows[0, j]) * inverse) ** 2
    scale = sums[3] / variance
    for i in range(7):
        sums[i] *= scale
    return sums
