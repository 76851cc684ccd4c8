"""The lattice's motion noise, learned from how it has to correct its velocity."""

import math

# Chances per frame. They span a flat top to the benchmark's fast trajectory.
_TYPICAL, _LEAST, _MOST = 0.1, 0.015, 0.25
# Shares per frame, chosen on the main grid.
_RATE, _TREND_DECAY, _SCALE_RATE, _RETURN_RATE = 0.012, 0.15, 0.02, 0.01
_LARGEST_SURPRISE = 2.5  # standard deviations, so that one jump teaches little


class VelocityNoise:
    """Innovation-based adaptation (Mehra, 1970): a well-tuned filter's corrections are white.
    Runs of one sign mean too little motion noise, and alternating signs too much."""

    def __init__(self) -> None:
        self.chance = _TYPICAL
        """Per frame, of a velocity change of one cell, each way."""
        self._step = self._trend = 0.0
        self._mean_square = 1e-7

    def learn(self, step: float, is_locked: bool) -> None:
        """`step` is the lattice's mean velocity after this frame."""
        correction, self._step = step - self._step, step
        if not is_locked:
            self._trend = 0.0
            self.chance += _RETURN_RATE * max(_TYPICAL - self.chance, 0.0)
            return
        self._mean_square += _SCALE_RATE * (correction**2 + 1e-12 - self._mean_square)
        surprise = correction / math.sqrt(self._mean_square)
        surprise = min(max(surprise, -_LARGEST_SURPRISE), _LARGEST_SURPRISE)
        chance = self.chance * math.exp(_RATE * surprise * self._trend)
        self.chance = min(max(chance, _LEAST), _MOST)
        self._trend += surprise - _TREND_DECAY * self._trend
