"""The lattice's motion noise, learned from how it has to correct its velocity."""

import math

_TYPICAL, _LEAST, _MOST = 0.1, 0.015, 0.25
_RATE = 0.012
_TREND_DECAY = 0.15


class Agility:
    """A well-tuned filter's corrections are white. Runs of one sign mean too little motion
    noise, and alternating signs too much."""

    def __init__(self) -> None:
        self.kick = _TYPICAL
        """Chance per frame of a velocity change of one cell, each way."""
        self._step = self._trend = 0.0
        self._mean_square = 1e-7

    def learn(self, step: float, is_locked: bool) -> None:
        """`step` is the lattice's mean velocity after this frame."""
        correction, self._step = step - self._step, step
        if not is_locked:
            self._trend = 0.0
            self.kick += 0.01 * (max(self.kick, _TYPICAL) - self.kick)
            return
        self._mean_square += 0.02 * (correction**2 + 1e-12 - self._mean_square)
        surprise = min(max(correction / math.sqrt(self._mean_square), -2.5), 2.5)
        self.kick = min(max(self.kick * math.exp(_RATE * surprise * self._trend), _LEAST), _MOST)
        self._trend += surprise - _TREND_DECAY * self._trend
