"""How fast the revolution frequency moves, from its values in successive frames."""

import math
from collections import deque

_JITTER_FRAMES = 7  # a median of so many ignores a ramp's corner, which spoils two
_LARGEST_CHANGE = 0.2  # of the step; beyond it, the ramp begins or ends in this frame
_LARGEST_JITTER = 0.05  # of the step
_JITTER_PER_SIGMA = 1.65  # the median size of the second difference of Gaussian noise


class RampRate:
    """Remembers the last frames' f_rev. Steps are in Hz per frame period."""

    def __init__(self) -> None:
        self.step_hz = 0.0
        """The last step if the ramp is smooth, and else 0."""
        self.doubt_hz = 0.0
        """By so much the true step may differ from that."""
        self._f_rev_hz = math.nan
        self._last_step_hz = math.nan
        self._period = -1
        self._changes_hz: deque[float] = deque(maxlen=_JITTER_FRAMES)

    @property
    def f_rev_sigma_hz(self) -> float:
        """How much the values scatter about a smooth ramp; 0 off one."""
        return self.doubt_hz / _JITTER_PER_SIGMA if self.step_hz else 0.0

    def add(self, f_rev_hz: float, period: int) -> None:
        """Take the f_rev of a frame, whose `period` counts the frame periods."""
        before_hz = self._last_step_hz
        step_hz = (f_rev_hz - self._f_rev_hz) / (period - self._period)
        self._f_rev_hz = f_rev_hz
        self._last_step_hz = step_hz
        self._period = period
        self.step_hz = 0.0
        self.doubt_hz = 0.0
        change_hz = abs(step_hz - before_hz)
        if math.isnan(change_hz):
            return
        self._changes_hz.append(change_hz)
        if not step_hz * before_hz > 0:  # a lone jump is no ramp
            return
        jitter_hz = sorted(self._changes_hz)[(len(self._changes_hz) - 1) // 2]
        is_smooth = jitter_hz < _LARGEST_JITTER * abs(step_hz)
        if is_smooth and change_hz < _LARGEST_CHANGE * abs(step_hz):
            self.step_hz = step_hz
            self.doubt_hz = jitter_hz
        else:
            self.doubt_hz = min(abs(step_hz), abs(before_hz))
