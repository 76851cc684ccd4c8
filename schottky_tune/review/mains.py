"""Take a comb of mains harmonics out of slowly sampled positions."""

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Doubles
from schottky_tune.review.lines import floor_of, sinusoid_in, tapered

BLOCK_S = 1.5
"""Long enough to part a harmonic from a sideband, and short enough for the mains to hold still."""
RATES_HZ = (1e3, 1e5)
"""Slower samples hold too few harmonics; in faster ones these lie under the searched tunes."""
_MAINS_HZ = (50.0, 60.0)
_MAINS_TOLERANCE_HZ = 0.2  # of a public grid in normal operation
_SHORTEST_S = 0.15  # leaves 7 bins between harmonics, for the floor
_OVERSAMPLING = 16
_TOOTH_HEIGHT = 15.0  # times the floor, which noise reaches in one bin of 10^5
_FEWEST_TEETH = 8  # a tune's satellites are fewer, and do not lie on the mains' multiples
_COMB_SHARE = 0.6  # of all lines, so that a dense comb of another spacing does not pass
_TOWERING = 10.0  # in power over the comb's upper quartile; such a line may be the tune


def without_mains(samples: Doubles, rate_hz: float, keeps_lines: bool) -> Doubles | None:
    """None unless there is a comb. With `keeps_lines`, also if one tooth may be the tune."""
    if len(samples) < _SHORTEST_S * rate_hz or not np.isfinite(samples).all():
        return None
    count = _OVERSAMPLING * len(samples)
    power = np.abs(np.fft.rfft(tapered(samples), count)) ** 2
    floor = np.repeat(floor_of(power[::_OVERSAMPLING]), _OVERSAMPLING)[: len(power)]
    is_peak = (power > np.roll(power, 1)) & (power >= np.roll(power, -1))
    lines = np.flatnonzero(is_peak & (power > _TOOTH_HEIGHT * floor))
    if len(lines) < _FEWEST_TEETH:
        return None
    teeth = lines[_on_comb(lines * rate_hz / count, rate_hz / len(samples))]
    if len(teeth) < max(_FEWEST_TEETH, _COMB_SHARE * len(lines)):
        return None
    if keeps_lines and power[teeth].max() > _TOWERING * np.quantile(power[teeth], 0.75):
        return None
    cleaned = samples.copy()
    for tooth in teeth:
        left, top, right = np.sqrt(power.take([tooth - 1, tooth, tooth + 1], mode="clip"))
        place = tooth + 0.5 * (left - right) / (left - 2 * top + right)
        cleaned -= sinusoid_in(samples, place / count)
    return cleaned


def _on_comb(lines_hz: Doubles, bin_hz: float) -> NDArray[np.bool_]:
    """Which lines are within half a bin of a multiple of the mains frequency that fits most."""
    best = np.zeros(len(lines_hz), bool)
    for nominal_hz in _MAINS_HZ:
        step_hz = bin_hz / 4 / max(lines_hz.max() / nominal_hz, 1)
        for offset_hz in np.arange(-_MAINS_TOLERANCE_HZ, _MAINS_TOLERANCE_HZ, step_hz):
            mains_hz = nominal_hz + offset_hz
            misses_hz = np.abs(lines_hz - mains_hz * np.round(lines_hz / mains_hz))
            best = max(best, misses_hz < bin_hz / 2, key=np.count_nonzero)
    return best
