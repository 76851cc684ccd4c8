"""One cycle's frames, smoothed piece by piece while it runs."""

import math
from typing import NamedTuple

import numpy as np

from estimators.base import Estimate
from estimators.reading import Quality, Reading
from estimators.smoother import smooth_columns
from estimators.stacks import CycleSpectra
from preprocessing.arrays import Doubles

# In frames. A piece is short, since the frames that follow wait while it is smoothed. It has
# enough context on either side that its seams do not show.
_PIECE = 256
_CONTEXT = 128
_MISSING = Reading(math.nan, math.nan, Quality.BAD_FRAME), None
# Frames into a cycle, by when a type that is posted together with the trigger has arrived.
_TYPE_SETTLED = 8


class Cycle(NamedTuple):
    """One plane's tune through a whole cycle."""

    number: int
    type: str | None
    """None if it is not known."""
    periods: int
    """Its length in frame periods, also where the curves have no room for them all."""
    tune: Doubles
    """One value for each frame period; NaN where no frame was OK."""
    sigma: Doubles
    spectra: CycleSpectra | None = None
    """None where cycles are not stacked."""


def cycle_times_s(points: int, period_s: float) -> Doubles:
    """From the cycle's start to the middle of each frame period."""
    return (np.arange(points) + 0.5) * period_s


class CycleRecorder:
    """It has room for `points` frame periods."""

    def __init__(self, number: int, points: int) -> None:
        self.number = number
        self.periods = 0
        self._curves = np.full((2, points), np.nan)
        self._held: list[tuple[Reading, Estimate | None]] = []
        self._first_held = 0
        self._smoothed = 0
        self._type: str | None = None
        self._has_met_beam = False

    def add(
        self, point: int, reading: Reading, estimate: Estimate | None, cycle_type: str | None
    ) -> None:
        """`point` counts the frame periods since the cycle's start."""
        self.periods = point + 1
        if not self._has_met_beam:  # the next cycle's type may be announced before this one ends
            self._has_met_beam = reading.quality == Quality.OK and point >= _TYPE_SETTLED
            if self._has_met_beam or point <= _TYPE_SETTLED or not self._held:
                self._type = cycle_type
        if point >= self._curves.shape[1]:
            return
        self._held += [_MISSING] * (point - self._first_held - len(self._held))
        self._held.append((reading, estimate))
        while point >= self._smoothed + _PIECE + _CONTEXT:
            self._smooth_piece(_PIECE)

    def finish(self) -> Cycle:
        """Smooth what is left."""
        self._smooth_piece(len(self._held))
        tune, sigma = self._curves[:, : self.periods]
        return Cycle(self.number, self._type, self.periods, tune, sigma)

    def _smooth_piece(self, length: int) -> None:
        start = self._smoothed - self._first_held
        frames = self._held[: start + length + _CONTEXT]
        ok = [k for k, (reading, _) in enumerate(frames) if reading.quality == Quality.OK]
        if ok := [k for k in ok if start <= k < start + length]:
            smoothed = smooth_columns(frames)
            points = np.array(ok) + self._first_held
            self._curves[:, points] = smoothed.tunes[ok], smoothed.sigmas[ok]
        self._smoothed += length
        del self._held[: start + length - _CONTEXT]
        self._first_held = self._smoothed - _CONTEXT
