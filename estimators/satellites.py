"""A bunched beam's central line can be so narrow that it is removed as interference.

Its satellites then remain, one synchrotron tune off. What gives the central line away is that its
power is random from frame to frame, where a tone's is steady.
"""

import numpy as np

from estimators.base import Estimate
from preprocessing.folding import folded_tune
from preprocessing.interference.line_tracks import GROUP_TUNE
from preprocessing.jit import f32, kernel
from preprocessing.spectrum import Doubles, Floats, Spectrum

_LEAST_REACH = 6e-4
_SLOW_SHARE, _QUICK_SHARE = 0.1, 0.25
_RANDOM_JITTER = 0.2  # of the mean; exponential power gives about 0.6
_LAST, _LAST_CHANGE, _MEAN, _JITTER, _SURPLUS = range(5)
_FAULT = "a stronger narrow line of random power was removed beside the tune; is the beam bunched?"


@kernel
def _is_satellite(
    lost_power: Floats,
    power: Floats,
    weight: Floats,
    axis: tuple[float, float],
    tune: float,
    state: Doubles,
) -> bool:
    """Bin k lies at axis[0] + k × axis[1] times f_rev."""
    reach, group = f32(max(_LEAST_REACH, 2 * axis[1])), f32(GROUP_TUNE)
    removed, moment, own = f32(0), f32(0), f32(0)
    for k in range(len(lost_power)):
        offset = f32(folded_tune(axis[0] + np.int32(k) * axis[1]) - tune)
        lost = lost_power[k] * f32(abs(offset) < group)
        removed += lost
        moment += lost * offset
        own += weight[k] * (power[k] - f32(1)) * f32(abs(offset) <= reach)
    removed_beside = removed * f32(abs(moment) > reach * removed)
    change = abs(removed - state[_LAST])
    # The smaller of two changes, so that a tone which drifts in or out does not count.
    state[_JITTER] += _SLOW_SHARE * (min(change, state[_LAST_CHANGE]) - state[_JITTER])
    state[_MEAN] += _SLOW_SHARE * (removed - state[_MEAN])
    state[_LAST], state[_LAST_CHANGE] = removed, change
    state[_SURPLUS] += _QUICK_SHARE * (removed_beside - max(own, f32(1)) - state[_SURPLUS])
    return bool(state[_SURPLUS] > 0 and state[_JITTER] > _RANDOM_JITTER * state[_MEAN])


class Satellites:
    """Lowers OK to WEAK where more random power was removed beside the tune than is left on it."""

    def __init__(self) -> None:
        self._state = np.zeros(5)
        ones = np.ones(1, np.float32)
        _is_satellite(ones, ones, ones, (0.0, 1.0), 0.0, self._state.copy())  # compile now

    def reset(self) -> None:
        self._state.fill(0)

    def judge(self, estimate: Estimate, spectrum: Spectrum) -> Estimate:
        is_idle = not len(spectrum.removed) and self._state[_MEAN] < 1
        if is_idle or not 0 <= estimate.tune <= 0.5:
            return estimate
        axis = (spectrum.first_harmonic, spectrum.resolution)
        bins = (spectrum.removed, spectrum.power, spectrum.weight)
        is_satellite = _is_satellite(*bins, axis, estimate.tune, self._state)
        return estimate.doubted(_FAULT) if is_satellite else estimate
