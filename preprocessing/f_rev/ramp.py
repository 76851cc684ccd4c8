"""How fast the revolution frequency moves, from its values in successive frames."""

import math

from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State


class RampRate(State):
    """Remembers the last frame's f_rev, its number in frame periods, and the step to it."""

    _f_rev_hz: float
    _step_hz: float
    _period: int

    def __init__(self) -> None:
        self._f_rev_hz = math.nan
        self._step_hz = math.nan
        self._period = -1

    @kernel
    def step_hz(self, f_rev_hz: float, period: int) -> float:
        """Hz per frame period. A lone jump is no ramp, so the smaller of two steps counts."""
        before_hz = self._step_hz
        step_hz = (f_rev_hz - self._f_rev_hz) / (period - self._period)
        self._f_rev_hz = f_rev_hz
        self._step_hz = step_hz
        self._period = period
        return min(abs(step_hz), abs(before_hz)) if step_hz * before_hz > 0 else 0.0
