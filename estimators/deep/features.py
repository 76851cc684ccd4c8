"""What the networks read: one frame on L = 1024 bins, whatever the chain's own grid."""

import numpy as np

from estimators.deep.architecture import SIDE_FEATURES, TRAINING_BINS
from preprocessing.arrays import Floats
from preprocessing.folding import resample
from preprocessing.kernels.jit import f32, fast_log, kernel
from preprocessing.spectrum import Sides

MAD_TO_SIGMA = 1.4826
TINY = 1e-6
WEIGHT_FLOOR = 0.25
"""Keeps a nearly empty bin from looking significant."""
_LINEAR_SIGMAS = 8.0  # a faint sideband's evidence is linear in the power, a strong one's is not


@kernel
def halves_of(sides: Sides) -> Floats:
    """[x or w, upper or lower sidebands, tune]."""
    halves = np.zeros((2, 2, TRAINING_BINS), f32)
    for row in range(len(sides.x)):
        resample(sides.x[row], halves[0, (sides.first + row) % 2])
        resample(sides.w[row], halves[1, (sides.first + row) % 2])
    return halves


@kernel
def side_features(x: Floats, w: Floats, keeps_lines: bool) -> Floats:
    """Of the two halves together: significance, log power and weight. Then how they differ, how
    evenly they are seen, and whether the tune may be a line. All are 0 where nothing is seen."""
    features, floor = np.empty((SIDE_FEATURES, x.shape[1]), f32), f32(WEIGHT_FLOOR)
    for k in range(x.shape[1]):
        power, weight = x[0, k] + x[1, k], w[0, k] + w[1, k]
        significance = (power - weight) / np.sqrt(weight + floor)
        features[0, k] = significance / (f32(1) + abs(significance) / f32(_LINEAR_SIGMAS))
        features[1, k] = fast_log((power + floor) / (weight + floor))
    for k in range(x.shape[1]):
        weight = w[0, k] + w[1, k]
        features[2, k] = fast_log(f32(1) + weight)
        features[4, k] = f32(4) * w[0, k] * w[1, k] / (weight * weight + f32(TINY))
        features[5, k] = f32(keeps_lines) * min(weight, f32(1))
    for k in range(x.shape[1]):
        upper, lower = (x[0, k] + floor) * (w[1, k] + floor), (x[1, k] + floor) * (w[0, k] + floor)
        features[3, k] = features[4, k] * fast_log(upper / lower)
    return features


def paper_features(x: Floats, w: Floats) -> Floats:
    """The paper's three channels: robust z-score, relative weight and tune."""
    valid = w > 0
    excess = x - _lower_median(x[valid])
    score = excess / (MAD_TO_SIGMA * _lower_median(np.abs(excess[valid])) + TINY)
    tune = np.arange(x.size) * (0.5 / x.size)
    return np.array([score * valid, w / (w.max() + TINY), tune], f32)


def _lower_median(values: Floats) -> float:
    middle = (values.size - 1) // 2
    return float(np.partition(values, middle)[middle]) if values.size else 0.0
