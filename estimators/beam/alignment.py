"""Where to put a frame on the mean spectrum. Lengths are in bins.

A faint beam's track wanders by more than a satellite's width, which would blur the satellites out
of the mean. So frames are put on a fixed place for as long as the track is consistent with one.
"""

import math

from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State

_MEMORY = 0.9
_STANDING, _LARGEST_OUTLIER = 8.0, 49.0
"""Squared distances from the fixed place, in the track's variance: their mean under which the tune
stands, and the most that one frame counts."""


class Alignment(State):
    _place: float
    _scatter: float
    _side: int

    def __init__(self) -> None:
        self._place, self._scatter, self._side = math.nan, 1.0, 1

    @kernel
    def centre(self, track: float, sigma: float, spacing: float) -> float:
        """A sigma of 0 marks a peak that is certain. A comb's track may be on any satellite."""
        if not sigma or math.isnan(self._place):
            self._place = track
            return track
        miss = track - self._place
        if spacing:
            miss -= spacing * round(miss / spacing)
        square = min((miss / sigma) ** 2, _LARGEST_OUTLIER)
        self._scatter += (1 - _MEMORY) * (square - self._scatter)
        if self._scatter < _STANDING:
            return self._place
        self._place += (1 - _MEMORY) * (track - self._place)
        # Stochastic EM: frames put on their own best fits would make too narrow a mean.
        self._side = -self._side
        return track + self._side * sigma

    def move(self, change: float) -> None:
        """A fit has found the sideband this far from where the frames were put."""
        self._place += change
