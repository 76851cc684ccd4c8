"""What the networks read: one frame on L = 1024 bins, whatever the chain's own grid.

As in `Spectrum`, x is a bin's sum of power ÷ noise floor, and w the number of independent samples
in that sum. On noise, x has the mean w and the variance w.
"""

import numpy as np

from estimators.deep.architecture import SIDE_FEATURES, TRAINING_BINS
from preprocessing.arrays import Floats
from preprocessing.folding import resample
from preprocessing.kernels.jit import f32, fast_log, kernel
from preprocessing.spectrum import Sides

MAD_TO_SIGMA = 1.4826
"""A normal distribution's sigma ÷ its median absolute deviation."""
TINY = 1e-6
"""Keeps a denominator from being 0."""
WEIGHT_FLOOR = 0.25
"""Samples. Keeps a nearly empty bin from looking significant."""
_LINEAR_SIGMAS = 8.0
"""Where significance saturates. Only a faint sideband's evidence is linear in the power."""

# The two halves of the spectrum.
_UPPER = 0
_LOWER = 1

# The rows of `side_features`.
_SIGNIFICANCE = 0
_LOG_POWER = 1
_LOG_WEIGHT = 2
_ASYMMETRY = 3
_BALANCE = 4
_MAY_BE_LINE = 5


@kernel
def halves_of(sides: Sides) -> Floats:
    """Sums of the upper and of the lower sidebands: [x or w, upper or lower, TRAINING_BINS]."""
    halves = np.zeros((2, 2, TRAINING_BINS), f32)
    for row in range(len(sides.x)):
        half = (sides.first + row) % 2
        resample(sides.x[row], halves[0, half])
        resample(sides.w[row], halves[1, half])
    return halves


@kernel
def side_features(x: Floats, w: Floats, keeps_lines: bool) -> Floats:
    """The compact network's input [SIDE_FEATURES, bins], from x and w [upper or lower, bins].

    With X and W the sums of both halves, and c = WEIGHT_FLOOR:

        significance   z / (1 + |z| / 8), where z = (X − W) / √(W + c)
        log power      log((X + c) / (W + c))
        log weight     log(1 + W)
        asymmetry      balance × (the upper half's log power − the lower half's)
        balance        4 w_upper w_lower / W², which is 1 where both are seen alike
        may be line    min(W, 1) if the tune may be a coherent line, else 0

    None has a unit, and all are 0 where nothing is seen.
    """
    bins = x.shape[1]
    features = np.empty((SIDE_FEATURES, bins), f32)
    least = f32(WEIGHT_FLOOR)
    for k in range(bins):
        power = x[_UPPER, k] + x[_LOWER, k]
        weight = w[_UPPER, k] + w[_LOWER, k]
        sigmas = (power - weight) / np.sqrt(weight + least)
        features[_SIGNIFICANCE, k] = sigmas / (f32(1) + abs(sigmas) / f32(_LINEAR_SIGMAS))
        features[_LOG_POWER, k] = fast_log((power + least) / (weight + least))
    for k in range(bins):
        weight = w[_UPPER, k] + w[_LOWER, k]
        features[_LOG_WEIGHT, k] = fast_log(f32(1) + weight)
        features[_BALANCE, k] = f32(4) * w[_UPPER, k] * w[_LOWER, k] / (weight * weight + f32(TINY))
        features[_MAY_BE_LINE, k] = f32(keeps_lines) * min(weight, f32(1))
    for k in range(bins):
        upper = (x[_UPPER, k] + least) * (w[_LOWER, k] + least)
        lower = (x[_LOWER, k] + least) * (w[_UPPER, k] + least)
        features[_ASYMMETRY, k] = features[_BALANCE, k] * fast_log(upper / lower)
    return features


def paper_features(x: Floats, w: Floats) -> Floats:
    """The paper's input [3, bins], from x and w [bins]: robust z-score, w ÷ its maximum, and tune.

    z = (x − median) / (1.4826 × median |x − median|), over the bins that are seen; 0 elsewhere.
    """
    is_seen = w > 0
    excess = x - _lower_median(x[is_seen])
    sigma = MAD_TO_SIGMA * _lower_median(np.abs(excess[is_seen]))
    score = excess / (sigma + TINY)
    relative_weight = w / (w.max() + TINY)
    tune = np.arange(x.size) * (0.5 / x.size)
    return np.array([score * is_seen, relative_weight, tune], f32)


def _lower_median(values: Floats) -> float:
    if not values.size:
        return 0.0
    middle = (values.size - 1) // 2
    return float(np.partition(values, middle)[middle])
