"""A resonant pickup's own thermal noise: a Lorentzian hump, which is there without a beam too.

Lengths are in bins.
"""

import math

import numpy as np

from estimators.sideband.boxes import stretch
from estimators.sideband.shape import CENTRE, SPACING, Blur, peak_height, whole_width
from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel

_NARROWEST_TUNE = 3.5e-3  # RMS, as a Gaussian fits it: a loaded Q of 600 at the fifth harmonic
_FLATTENED_TUNE = 0.01  # RMS; a wider hump loses its wings to the floor, and looks Gaussian
_HIGHEST = 100.0  # of the floor; a resonator's noise is at most 20 dB above its amplifier's
_GAUSSIAN_LEAD = 5.0  # log likelihood, from which a peak is taken for a sideband
_BLOCKS = 12  # to each side of the centre, each half an RMS width long
_FIRST_SCALE = 0.6  # of the fitted width: the narrowest shape that is tried
_SCALE_RATIO = 1.12  # between the widths that are tried
_SCALES = 9
_FLOOR_SIGMA = 0.1  # of the floor, which such a hump itself pulls up


@kernel
def may_be_resonator(sums: Doubles, shape: Doubles, blur: Blur, evidence: float) -> bool:
    """Whether a fitted peak is as wide and as low as such a hump, and is not clearly Gaussian."""
    width = whole_width(shape, blur)
    own_width = math.sqrt(max(width**2 - blur.variance - blur.sweep**2 / 12, 0.0))
    width_tune = own_width / (2 * sums.shape[1])
    least_width_tune = width_tune * (1 - 1 / math.sqrt(max(evidence, 1.0)))  # less its sigma
    if shape[SPACING] or least_width_tune < _NARROWEST_TUNE or peak_height(shape, blur) > _HIGHEST:
        return False
    if width_tune > _FLATTENED_TUNE:
        return True

    places = np.empty(2 * _BLOCKS)  # in RMS widths
    heights = np.empty(2 * _BLOCKS)
    weights = np.empty(2 * _BLOCKS)
    for block in range(2 * _BLOCKS):
        places[block] = (block - _BLOCKS + 0.5) / 2
        box = stretch(sums, shape[CENTRE] + places[block] * width, width / 2)
        heights[block] = box.height
        weights[block] = box.samples / (1 + max(box.height, 0.0)) ** 2
    gaussian = math.inf
    lorentzian = math.inf
    for trial in range(_SCALES):
        scale = _FIRST_SCALE * _SCALE_RATIO**trial
        gaussian = min(gaussian, _chi_square(places, heights, weights, scale, False))
        lorentzian = min(lorentzian, _chi_square(places, heights, weights, scale, True))
    return (lorentzian - gaussian) / 2 < _GAUSSIAN_LEAD


@kernel
def _chi_square(
    places: Doubles, heights: Doubles, weights: Doubles, scale: float, is_lorentzian: bool
) -> float:
    """What is left by the least squares of heights = a × profile + b, with a prior on b."""
    ones = _FLOOR_SIGMA**-2
    profiles = 0.0
    profile_squares = 0.0
    along_ones = 0.0
    along_profile = 0.0
    total = 0.0
    for k in range(len(places)):
        square = (places[k] / scale) ** 2
        profile = 1 / (1 + square) if is_lorentzian else math.exp(-square / 2)
        ones += weights[k]
        profiles += weights[k] * profile
        profile_squares += weights[k] * profile**2
        along_ones += weights[k] * heights[k]
        along_profile += weights[k] * heights[k] * profile
        total += weights[k] * heights[k] ** 2
    own_part = along_profile - along_ones * profiles / ones
    own_square = profile_squares - profiles**2 / ones + 1e-12
    return total - along_ones**2 / ones - own_part**2 / own_square
