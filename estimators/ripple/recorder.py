"""The part that runs with every frame: keep its unfiltered tune, and cut stretches by count."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from estimators.base import Estimate
from estimators.reading import Reading, Reason
from preprocessing.arrays import Doubles

LONGEST_STRETCH_S = 2.0
"""It parts lines that are 1 Hz apart, and the mains hardly wander in it."""
_FEWEST_PERIODS = 64  # in a stretch; fewer would not show the noise
_MOST_PERIODS = 1 << 14  # in a stretch, which bounds the work of one fit
_LONGEST_HOLE = 16  # frame periods that a run bridges, as the tracker does
_WAITING_STRETCHES = 2  # one frame can end a stretch early, and fill the next
_BY_CHANCE = (Reason.FAINT, Reason.IMPRECISE)
"""A faint beam's frame has these when its noise lies beside the track. To leave it out would
favour the frames that agree with the track, and so shrink the ripple."""


class Stretch(NamedTuple):
    """Frame periods that follow each other without a pause. Each array has a value for each."""

    tunes: Doubles
    weights: Doubles
    """1 ÷ the tune's variance; 0 where there is no tune."""
    runs: list[slice]
    """Within each, the tune moves without a jump."""
    line_share: float
    """Of the tunes, those of a coherent line."""
    mains_hz: float
    ripple_time_s: float
    forgets: bool
    """The earlier stretches no longer hold."""


class RippleRecorder:
    """The fit is left to whoever takes a stretch."""

    def __init__(self, period_s: float, mains_hz: float, ripple_time_s: float) -> None:
        self._period_s = period_s
        self._finished: deque[Stretch] = deque(maxlen=_WAITING_STRETCHES)
        self._settings = mains_hz, ripple_time_s
        self.forget()

    def configure(self, mains_hz: float, ripple_time_s: float) -> None:
        """If either has changed, the measurement starts afresh."""
        if (mains_hz, ripple_time_s) != self._settings:
            self._settings = mains_hz, ripple_time_s
            self.forget()

    def forget(self) -> None:
        """What has been recorded no longer holds."""
        ripple_time_s = self._settings[1]
        stretch_s = ripple_time_s / math.ceil(ripple_time_s / LONGEST_STRETCH_S)
        self.stretch_periods = min(
            max(round(stretch_s / self._period_s), _FEWEST_PERIODS), _MOST_PERIODS
        )
        self._finished.clear()
        self._forgets = True
        self._periods_since_ok = math.inf
        self._begin()

    def add(self, reading: Reading, estimate: Estimate | None, periods: int) -> None:
        """The frame that came `periods` frame periods after the last, with its final reading."""
        if self._periods + periods > self.stretch_periods:
            self._skip(periods - 1)
            self._periods_since_ok += periods - 1
            periods = 1
        self._periods += periods
        self._periods_since_ok += periods
        is_new_track = estimate is not None and estimate.age <= 1
        if is_new_track or self._periods_since_ok > _LONGEST_HOLE:
            self._periods_since_ok = math.inf
            self._is_in_run = False
        if not reading.reason:
            self._periods_since_ok = 0
        is_trusted = not reading.reason or reading.reason in _BY_CHANCE
        has_tune = reading.unfiltered_sigma > 0 and self._periods_since_ok <= _LONGEST_HOLE
        if is_trusted and has_tune and estimate is not None:
            self._keep(reading, estimate.is_line)
        if self._periods == self.stretch_periods:
            self.end_stretch()

    def end_stretch(self) -> None:
        """Call it where frames may have paused, so that the phase of the mains is lost."""
        if not self._periods:
            return
        stretch = Stretch(
            self._tunes[: self._periods],
            self._weights[: self._periods],
            self._runs,
            self._lines / max(int(np.count_nonzero(self._weights)), 1),
            *self._settings,
            forgets=self._forgets,
        )
        self._finished.append(stretch)
        self._forgets = False
        self._begin()

    def take(self) -> Stretch | None:
        """The oldest stretch that has ended, and has not been taken. Ask after each frame."""
        return self._finished.popleft() if self._finished else None

    def _begin(self) -> None:
        self._tunes = np.zeros(self.stretch_periods)
        self._weights = np.zeros(self.stretch_periods)
        self._runs: list[slice] = []
        self._periods = 0
        self._lines = 0
        self._is_in_run = False

    def _skip(self, missed: int) -> None:
        """End the stretch in a hole. After one as long as a stretch, the earlier ones are old."""
        if missed >= self.stretch_periods:
            self.forget()
        else:
            self._periods = self.stretch_periods
            self.end_stretch()

    def _keep(self, reading: Reading, is_line: bool) -> None:
        index = self._periods - 1
        self._tunes[index] = reading.unfiltered_tune
        self._weights[index] = reading.unfiltered_sigma**-2
        self._lines += is_line
        start = self._runs.pop().start if self._is_in_run else index
        self._runs.append(slice(start, index + 1))
        self._is_in_run = True
