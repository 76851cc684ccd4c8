"""Run a recording through the chain."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from estimators.averages import Average
from estimators.base import Estimate
from estimators.chain import Chain
from estimators.reading import Quality, Reading, nested
from estimators.ripple import Ripple
from estimators.smoother import smooth
from schottky_tune.captured import EventPlayer, WholeRipple
from schottky_tune.cycles import CycleCurves, ReplayedCycles
from schottky_tune.excerpt import Excerpt
from schottky_tune.review.reviewer import Exhibit, Reviewer

_SHED = Reading(math.nan, math.nan, Quality.BAD_FRAME)
_LONGEST_GAP = 1000  # frames; nothing is carried over one that long
_Measured = tuple[Reading, list[Estimate | None]]


class Row(NamedTuple):
    frame: int
    time_s: float
    reading: Reading
    true_tunes: tuple[float, ...]
    """Of each measured plane; NaN where the recording does not say."""


class Listeners(NamedTuple):
    """What has no listener is not worked out. With both planes, y is nested in x."""

    frame: Callable[[int, Reading], None] | None = None
    """It is called while the chain still holds that frame."""
    average: Callable[[Average], None] | None = None
    cycle: Callable[[CycleCurves], None] | None = None
    """Is given each whole cycle as it ends."""
    ripple: Callable[[Ripple], None] | None = None
    """It is called once, after the last frame."""


_NO_LISTENERS = Listeners()


def play(
    excerpt: Excerpt, chain: Chain, smoothed: bool, listeners: Listeners = _NO_LISTENERS
) -> Iterator[Row]:
    """One row per frame."""
    playback = _Playback(excerpt, chain, listeners)
    readings: Iterator[Reading] = (reading for reading, _ in playback.each_period())
    if smoothed:
        period_s = excerpt.recording.settings.acquisition.period_s
        cycles = itertools.groupby(playback.each_period(), lambda _: playback.player.cycle)
        readings = (
            reading
            for _, frames in cycles
            for reading in _smooth(frames, period_s, len(chain.planes))
        )
    for reading in readings:
        if row := playback.waiting.popleft():
            yield row._replace(reading=reading)


class _Playback:
    def __init__(self, excerpt: Excerpt, chain: Chain, listeners: Listeners) -> None:
        recording = excerpt.recording
        self.player = EventPlayer(chain, recording.settings, excerpt.cycle_periods)
        self.waiting: deque[Row | None] = deque()
        """For each period that has been measured, its row; None if it had no frame."""
        self._excerpt = excerpt
        self._events = recording.events
        self._planes = chain.planes
        self._listeners = listeners
        self._reviewer = Reviewer(recording)
        self._ripple = WholeRipple(self.player.session) if listeners.ripple else None
        self._cycles = None
        if listeners.cycle:
            self._cycles = ReplayedCycles(self.player.session, excerpt, listeners.cycle)

    def each_period(self) -> Iterator[_Measured]:
        """The smoother counts time in readings, so those of shed frames are filled in."""
        frames = self._excerpt.frames
        for index, exhibit in enumerate(itertools.islice(self._reviewer.exhibits(), frames.stop)):
            if index < frames.start:
                self.player.skip(exhibit.frame, self._events.get(index))
                continue
            for _ in range(min(exhibit.frame.periods - 1, _LONGEST_GAP)):
                self.waiting.append(None)
                yield _SHED, [None] * len(self._planes)
            yield self._measure(index, exhibit)
        if self._cycles:
            self._cycles.end_before(self.player.upcoming(1, self._events.get(frames.stop)))
        if self._ripple and self._listeners.ripple:
            self._listeners.ripple(self._ripple.finish())

    def _measure(self, index: int, exhibit: Exhibit) -> _Measured:
        frame = exhibit.frame
        listeners = self._listeners
        conditions = self.player.upcoming(frame.periods, self._events.get(index))
        if self._cycles:
            self._cycles.end_before(conditions)
        readings = self.player.measure(frame, conditions)
        if self._cycles:
            self._cycles.add(conditions, readings)
        if self._ripple:
            self._ripple.after_frame()
        live = nested(readings)
        reading = self._reviewer.review(exhibit, live)
        if listeners.average and (average := self.player.take_average(frame.time_s)):
            listeners.average(average)
        if listeners.frame:
            listeners.frame(index, reading)
        self.waiting.append(Row(index, frame.time_s, reading, frame.true_tunes))
        # The chain's estimates belong to its own reading only.
        return reading, [plane.last_estimate if reading is live else None for plane in self._planes]


def _smooth(frames: Iterable[_Measured], period_s: float, planes: int) -> Iterator[Reading]:
    if planes == 1:
        return smooth(((reading, estimates[0]) for reading, estimates in frames), period_s)
    of_x, of_y = itertools.tee(frames)
    xs = smooth(((reading, estimates[0]) for reading, estimates in of_x), period_s)
    ys = smooth(((reading.y or reading, estimates[1]) for reading, estimates in of_y), period_s)
    return (x._replace(y=y) for x, y in zip(xs, ys, strict=True))
