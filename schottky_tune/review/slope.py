"""Flatten the noise of a slowly moving orbit, which falls away from a tune of zero."""

import math

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import uniform_filter1d

from preprocessing.arrays import Doubles
from schottky_tune.review.lines import floor_of, tapered

EDGE_TUNE = 0.01  # from the lowest searched tune; a peak so near may be only a slope's top
_SMOOTHING_TUNE = 0.02  # wider than a sideband, so that none is flattened
FEWEST_TURNS = 450  # 9 bins in that width; a median of fewer would carve peaks out of noise
_RIPPLE = 2.0  # in power; what rises more from the slope may be a sideband, and is kept
_HEIGHT_BY_REACH = {1: 12.0, 8: 4.0}  # times the floor, within so many bins; noise stays under both
_STEEP = 10.0  # in power, from the lowest searched tune down to the floor


def without_slope(turns: Doubles, lowest_tune: float) -> Doubles | None:
    """None unless such noise reaches into the searched tunes."""
    if len(turns) < FEWEST_TURNS:
        return None
    power = np.abs(np.fft.rfft(tapered(turns))) ** 2
    bins = int(_SMOOTHING_TUNE * len(turns))
    floor = floor_of(power, bins)
    level = floor / np.median(floor)
    falling = np.minimum.accumulate(level)
    if falling[int(lowest_tune * len(turns))] < _STEEP:
        return None
    excess = np.minimum(level, _RIPPLE * falling)
    # A jagged gain would spread the record's ends through all of it, as would an FFT's wrap.
    log_excess = uniform_filter1d(np.log(np.maximum(excess, 1)), bins, mode="mirror")
    tunes = np.arange(len(turns)) / (2 * len(turns))
    gain = np.exp(-0.5 * np.interp(tunes, np.fft.rfftfreq(len(turns)), log_excess))
    return np.asarray(idct(dct(turns) * gain))


def stands_out(flattened: Doubles, tune: float) -> bool:
    """Whether the power at this tune is more than flattening may have left."""
    power = np.abs(np.fft.rfft(tapered(flattened))) ** 2
    floor = np.median(power) / math.log(2)
    middle = round(tune * len(flattened))
    return any(
        power[max(middle - reach, 0) : middle + reach + 1].mean() > height * floor
        for reach, height in _HEIGHT_BY_REACH.items()
    )
