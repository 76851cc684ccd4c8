"""The points of the input's spectrum that a setting covers: 1 there, and NaN elsewhere."""

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Doubles, Floats
from preprocessing.settings import Acquisition


def band_marks(axis_hz: Doubles, acquisition: Acquisition) -> Floats:
    """What is measured."""
    return _marks(_touches(axis_hz, *acquisition.band_hz))


def notch_marks(axis_hz: Doubles, acquisition: Acquisition) -> Floats:
    """What is ignored."""
    reach_hz = acquisition.notch_reach_hz
    is_covered = np.zeros(len(axis_hz), bool)
    for notch_hz in acquisition.notches:
        is_covered |= _touches(axis_hz, notch_hz - reach_hz, notch_hz + reach_hz)
    return _marks(is_covered)


def exciter_marks(axis_hz: Doubles, acquisition: Acquisition, f_rev_hz: float) -> Floats:
    """Where the exciter may leak. `exciter_tunes` has no place while `f_rev_hz` is 0."""
    is_covered = np.zeros(len(axis_hz), bool)
    if acquisition.exciter_band:
        is_covered |= _touches(axis_hz, *acquisition.exciter_band)
    if acquisition.turn_by_turn:
        f_rev_hz = acquisition.rate_hz
    if acquisition.exciter_tunes and f_rev_hz:
        low, high = acquisition.exciter_tunes
        harmonics = axis_hz / f_rev_hz
        if high > 1:
            is_covered |= _touches(harmonics, low, high)
        else:  # a fractional tune, above and below every harmonic
            below = np.floor(harmonics)
            is_covered |= _touches(harmonics, below + low, below + high)
            is_covered |= _touches(harmonics, below + 1 - high, below + 1 - low)
    return _marks(is_covered)


def _touches(axis: Doubles, low: float | Doubles, high: float | Doubles) -> NDArray[np.bool_]:
    """Each point reaches half way to its neighbours, so that even a narrow stretch gets one."""
    reach = (axis[-1] - axis[0]) / (len(axis) - 1) / 2
    return (axis + reach >= low) & (axis - reach <= high)


def _marks(is_covered: NDArray[np.bool_]) -> Floats:
    return np.where(is_covered, np.float32(1), np.float32("nan"))
