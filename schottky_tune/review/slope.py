"""Flatten the noise of a slowly moving orbit, which falls away from a tune of zero."""

import numpy as np

from preprocessing.arrays import Doubles
from schottky_tune.review.lines import floor_of, tapered

_SMOOTHING_TUNE = 0.02  # wider than a sideband, so that none is flattened
_FEWEST_TURNS = 450  # 9 bins in that width; a median of fewer would carve peaks out of noise
_STEEP = 10.0  # in power, from the lowest searched tune down to the floor


def without_slope(turns: Doubles, lowest_tune: float) -> Doubles | None:
    """None unless such noise reaches into the searched tunes. Nothing is ever amplified."""
    if len(turns) < _FEWEST_TURNS:
        return None
    power = np.abs(np.fft.rfft(tapered(turns))) ** 2
    smooth = floor_of(power, int(_SMOOTHING_TUNE * len(turns)))
    falling = np.minimum.accumulate(smooth)
    excess = np.maximum(falling / np.median(smooth), 1)
    if excess[int(lowest_tune * len(turns))] < _STEEP:
        return None
    return np.fft.irfft(np.fft.rfft(turns) / np.sqrt(excess), len(turns))
