"""Where to put a frame on the mean spectrum. Lengths are in bins.

A faint beam's track wanders by more than a satellite's width, which would blur the satellites out
of the mean. So frames are put on a fixed place for as long as the track is consistent with one.
"""

import math

from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State

_MEMORY = 0.9  # per frame, so that the place and the scatter are those of ten frames
_STANDING = 8.0  # mean chi-square of the track about the place, under which the tune stands
_LARGEST_CHI_SQUARE = 49.0  # one frame counts for at most seven sigmas


class Alignment(State):
    """Holds the fixed place, and how well the track keeps to it."""

    _place: float
    _mean_chi_square: float
    _dither_sign: int

    def __init__(self) -> None:
        self._place = math.nan
        self._mean_chi_square = 1.0
        self._dither_sign = 1

    @kernel
    def centre(self, track: float, sigma: float, spacing: float) -> float:
        """The bin to take for this frame's centre. A sigma of 0 marks a peak that is certain."""
        if not sigma or math.isnan(self._place):
            self._place = track
            return track
        miss = track - self._place
        if spacing:  # a comb's track may be on any satellite
            miss -= spacing * round(miss / spacing)
        chi_square = min((miss / sigma) ** 2, _LARGEST_CHI_SQUARE)
        self._mean_chi_square += (1 - _MEMORY) * (chi_square - self._mean_chi_square)
        if self._mean_chi_square < _STANDING:
            return self._place
        self._place += (1 - _MEMORY) * (track - self._place)
        # Stochastic EM: frames put on their own best fits would make too narrow a mean.
        self._dither_sign = -self._dither_sign
        return track + self._dither_sign * sigma

    def move(self, change: float) -> None:
        """A fit has found the sideband this far from where the frames were put."""
        self._place += change
