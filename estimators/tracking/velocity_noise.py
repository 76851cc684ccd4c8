"""The grid's motion noise, learned from how it has to correct its velocity."""

import math

from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State

# Chances per frame of a velocity change:
_TYPICAL_CHANGE = 0.1  # for a new track
_LEAST_CHANGE = 0.015  # on a flat top
_MOST_CHANGE = 0.25  # on the benchmark's fast trajectory
# Shares per frame, chosen on the benchmark's main grid:
_LEARNING_RATE = 0.012
_TREND_DECAY = 0.15
_SCALE_RATE = 0.02
_RETURN_RATE = 0.01  # up to the typical chance, while nothing is tracked
_LARGEST_INNOVATION = 2.5  # standard deviations, so that one jump teaches little
_FIRST_MEAN_SQUARE = 1e-7  # (tune per frame)²: a third of a cell, squared


class VelocityNoise(State):
    """Innovation-based adaptation (Mehra, 1970): a well-tuned filter's corrections are white.

    Runs of one sign mean too little motion noise, and alternating signs too much.
    """

    change: float
    """The chance per frame of a velocity change of one cell, each way."""
    _last_step: float
    _trend: float
    """A decaying sum of the innovations, each in standard deviations."""
    _mean_square: float
    """Of the corrections, in (tune per frame)²."""

    @kernel
    def reset(self) -> None:
        """Forget what was learned."""
        self.change = _TYPICAL_CHANGE
        self._last_step = 0.0
        self._trend = 0.0
        self._mean_square = _FIRST_MEAN_SQUARE

    @kernel
    def learn(self, step: float, is_locked: bool) -> None:
        """`step` is the grid's mean velocity after this frame."""
        correction = step - self._last_step
        self._last_step = step
        if not is_locked:
            self._trend = 0.0
            self.change += _RETURN_RATE * max(_TYPICAL_CHANGE - self.change, 0.0)
            return
        self._mean_square += _SCALE_RATE * (correction**2 + 1e-12 - self._mean_square)
        innovation = correction / math.sqrt(self._mean_square)
        innovation = min(max(innovation, -_LARGEST_INNOVATION), _LARGEST_INNOVATION)
        change = self.change * math.exp(_LEARNING_RATE * innovation * self._trend)
        self.change = min(max(change, _LEAST_CHANGE), _MOST_CHANGE)
        self._trend += innovation - _TREND_DECAY * self._trend
