"""What one frame says about the sideband at the pooled tune, from which sigma and quality follow.

The paper has no counterpart: nothing here moves the tune. Lengths are in grid bins, `level` is
power over the floor, and `density` is independent spectrum samples per bin.
"""

import math

import numpy as np

from estimators.classical.pooling import FLOOR, Mask
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import f32, fast_exp, kernel

WIDTH_RATIO = math.sqrt(2)
"""Between neighbours on the ladder of trial widths."""
_REACH_WIDTHS = 3.5  # RMS widths, beyond which a Gaussian weight is negligible
_WIDEST_WEIGHT = 3.0  # the centroid's weight is at most so many times as wide as the sideband
_CENTROID_ROUNDS = 4  # each moves the weight by at most one width


@kernel
def weighted_excess(level: Floats, centre: float, width: float) -> tuple[float, float]:
    """Sum and first moment of the level above the floor, under a Gaussian of unit height."""
    start = max(int(centre - _REACH_WIDTHS * width), 0)
    near = level[start : max(int(centre + _REACH_WIDTHS * width) + 2, 0)]
    first = f32(start - centre)
    curvature = f32(-0.5 / width**2)
    mass = f32(0)
    moment = f32(0)
    for k in range(near.size):
        offset = first + f32(np.int32(k))
        excess = (near[k] - FLOOR) * fast_exp(curvature * offset * offset)
        mass += excess
        moment += excess * offset
    return float(mass), float(moment)


@kernel
def learn_shape(
    level: Floats, centre: float, narrowest: float, gain: float, scores: Doubles
) -> tuple[float, float]:
    """Average each trial width's matched response into `scores`; the best width and its height."""
    best = 0
    width = narrowest
    for rung in range(scores.size):
        mass, _ = weighted_excess(level, centre, width)
        score = mass / math.sqrt(width)
        scores[rung] += gain * (score - scores[rung])
        if scores[rung] > scores[best]:
            best = rung
        width *= WIDTH_RATIO
    vertex = float(best)
    if 0 < best < scores.size - 1:
        below = scores[best - 1]
        above = scores[best + 1]
        vertex += 0.5 * (above - below) / max(2 * scores[best] - above - below, 1e-12)
    width = narrowest * WIDTH_RATIO**vertex
    return width, max(scores[best] / math.sqrt(math.pi * width), 1e-3)


@kernel
def sample_density(samples: Floats, valid: Mask, centre: float, reach: float) -> float:
    """The mean number of independent samples in the valid bins within `centre` ± `reach`."""
    start = max(int(centre - reach), 0)
    stop = int(centre + reach) + 2
    near = samples[start:stop]
    near_valid = valid[start:stop]
    total = f32(0)
    bins = 0
    for k in range(near.size):
        total += near[k]
        bins += near_valid[k]
    return max(float(total) / max(bins, 1), 1e-6)


@kernel
def frame_evidence(level: Floats, centre: float, width: float, density: float) -> float:
    """Log-likelihood ratio against noise alone, whose weighted mean level is gamma distributed."""
    mass, _ = weighted_excess(level, centre, width)
    excess = mass / (math.sqrt(2 * math.pi) * width)
    samples = 2 * math.sqrt(math.pi) * width * density
    return samples * (excess - math.log1p(excess)) if excess > 0 else 0.0


@kernel
def frame_centre(
    level: Floats, start: float, width: float, height: float, density: float
) -> tuple[float, float]:
    """This frame's Gaussian-weighted centroid, and its variance for exponential samples."""
    # On a strong sideband the flanks say more than the top, so the weight widens with the height.
    stretch = min(1 + 0.5 * math.log1p(height), _WIDEST_WEIGHT)
    p = 1 / stretch**2  # the sideband's variance ÷ the weight's
    centre = start
    for _ in range(_CENTROID_ROUNDS):
        mass, moment = weighted_excess(level, centre, stretch * width)
        if mass <= 0:
            break
        centre += min(max((1 + p) * moment / mass, -width), width)
    # ∫ (offset × weight × (1 + sideband))², term by term, since a sample's sigma is its mean.
    noise = (2 * p) ** -1.5 + 2 * height * (2 * p + 1) ** -1.5 + height**2 * (2 * p + 2) ** -1.5
    return centre, width * noise * (1 + p) ** 3 / (math.sqrt(2 * math.pi) * density * height**2)
