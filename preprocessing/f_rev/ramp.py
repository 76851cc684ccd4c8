"""How fast the revolution frequency moves, from its values in successive frames."""

import math

from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State


class RampRate(State):
    _f_rev_hz: float
    _step_hz: float
    _period: int

    def __init__(self) -> None:
        self._f_rev_hz, self._step_hz, self._period = math.nan, math.nan, -1

    @kernel
    def step_hz(self, f_rev_hz: float, period: int) -> float:
        """Hz per frame period. A lone jump is no ramp, so the smaller of two steps counts."""
        step_hz, before_hz = (f_rev_hz - self._f_rev_hz) / (period - self._period), self._step_hz
        self._f_rev_hz, self._step_hz, self._period = f_rev_hz, step_hz, period
        return min(abs(step_hz), abs(before_hz)) if step_hz * before_hz > 0 else 0.0
