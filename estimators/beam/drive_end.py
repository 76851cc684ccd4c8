"""A drive outshines the tune, and is then taken for the beam. What follows when it ends?

The track coasts on for some frames where the drive was, and the tune has been remembered as
background beside it. Powers are over the floor, in units of one sample's noise.
"""

import math

from estimators.beam.cells import CELLS_PER_TUNE, Cells, Sums
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State

_COLLAPSE = 0.02  # of the power in each of the three frames before; a kick does not last so long
_ENDED_FRAMES = 2  # in a row; a random line falls so low in one frame of 150
_DRIVE_RATIO = 30.0  # to the tune's power, at least. A bunch's answer stands 20 to 45 dB over it
_DRIVE_REACH_TUNE = 0.035  # a beam hardly answers a drive that is further from its tune
_IN_SIGHT = 0.6  # of the samples at a place, that the stretch on each side of it must have
_SIGHT_HALVES = 4  # the length of those stretches, in half widths of the peak


class Collapse(State):
    """Whether the power at the track has just gone, all at once."""

    frames: int
    """In a row, for which it has been gone."""
    _last: float
    _second_last: float
    _third_last: float

    @property
    def has_ended(self) -> bool:
        """It is gone for good, and all that was learned of the tracked peak is void."""
        return self.frames >= _ENDED_FRAMES

    @kernel
    def update(self, own: Sums) -> None:
        """Take this frame's sums around the track."""
        if self.frames >= _ENDED_FRAMES:  # it has been reported, so what follows is a new peak
            self._last = 0.0
        most_now = max(own.power, 0.0) + 2 * math.sqrt(own.samples)
        if most_now < _COLLAPSE * min(self._last, self._second_last, self._third_last):
            self.frames += 1
            return
        self.frames = 0
        self._third_last = self._second_last
        self._second_last = self._last
        self._last = own.power


class TrustedPeak(State):
    """The peak that was last taken for the beam, and beside which the background was learned."""

    _cell: int
    _half: int
    _power: float
    """The most that it has had, so that a drive which fades is still known as one."""

    @kernel
    def follow(self, cell: int, half: int, power: float) -> None:
        """Call it in each frame whose track is trusted."""
        is_same = abs(cell - self._cell) <= max(half, self._half)
        self._power = max(self._power, power) if is_same else power
        self._cell = cell
        self._half = half

    @kernel
    def was_drive(self, now: Cells, cell: int, power: float, has_partner: bool) -> bool:
        """Whether it has ended, and has left a peak at `cell` that is better taken for the tune.

        A lost beam takes all sidebands with it, so it leaves no pair. It may leave interference,
        but seldom right beside its tune and so much weaker.
        """
        is_near = abs(cell - self._cell) < _DRIVE_REACH_TUNE * CELLS_PER_TUNE
        if not (self._power > _DRIVE_RATIO * power and (has_partner or is_near)):
            return False
        there = now.around(self._cell, self._half)
        return there.power < power and self._is_in_sight(now, there.samples)

    @kernel
    def _is_in_sight(self, now: Cells, samples: float) -> bool:
        """A sideband that has left the band or the tune range has not ended."""
        for step in range(-_SIGHT_HALVES, _SIGHT_HALVES + 1, 2):
            beside = now.around(self._cell + step * self._half, self._half)
            if beside.samples < max(_IN_SIGHT * samples, 1.0):
                return False
        return True
