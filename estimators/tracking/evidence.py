"""Whether the last few frames show a beam, however sure the earlier ones were."""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import clear, kernel
from preprocessing.kernels.state import State


class _Window(NamedTuple):
    frames: int
    needed: float
    """The log-likelihood ratio that these last frames must add up to."""


_WINDOWS = (
    _Window(frames=1, needed=-3.0),
    _Window(frames=3, needed=-1.0),
    _Window(frames=5, needed=6.0),
)
"""Noise passes a level x with a chance below e^-x, so a beam that has gone cannot keep its margin
for longer than these windows."""


class RecentEvidence(State):
    """The last frames' log-likelihood ratios of "a beam" against "noise alone"."""

    _by_age: Doubles

    def __init__(self) -> None:
        self._by_age = np.zeros(max(window.frames for window in _WINDOWS))

    @kernel
    def reset(self) -> None:
        """Forget the earlier frames."""
        clear(self._by_age)

    @kernel
    def add(self, evidence: float) -> None:
        """Take the newest frame's, and drop the oldest."""
        for age in range(len(self._by_age) - 1, 0, -1):
            self._by_age[age] = self._by_age[age - 1]
        self._by_age[0] = evidence

    @kernel
    def margin(self) -> float:
        """The least by which a window exceeds what it needs; negative if one falls short."""
        margin = math.inf
        for window in _WINDOWS:
            total = 0.0
            for age in range(window.frames):
                total += self._by_age[age]
            margin = min(margin, total - window.needed)
        return margin
