"""Run a recording through the chain."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from estimators.averages import Average
from estimators.base import Estimate
from estimators.chain import Chain
from estimators.reading import Quality, Reading
from estimators.session.cycle_history import Report
from estimators.smoother import smooth
from schottky_tune.captured import EventPlayer
from schottky_tune.recordings import Recording
from schottky_tune.review.reviewer import Reviewer

_SHED = Reading(math.nan, math.nan, Quality.BAD_FRAME)
_LONGEST_GAP = 1000  # frames; nothing is carried over one that long
_Measured = tuple[Reading, list[Estimate | None]]


class Row(NamedTuple):
    frame: int
    time_s: float
    reading: Reading
    true_tunes: tuple[float, ...]
    """Of each measured plane; NaN where the recording does not say."""


def play(
    recording: Recording,
    chain: Chain,
    smoothed: bool,
    after_frame: Callable[[int, Reading], None] | None = None,
    on_cycle: Callable[[Report, float], None] | None = None,
    on_average: Callable[[Average], None] | None = None,
) -> Iterator[Row]:
    """One row per frame. `after_frame` is called while the chain still holds that frame."""
    waiting: deque[Row | None] = deque()
    player = EventPlayer(chain, recording.settings, on_cycle)
    reviewer = Reviewer(recording)

    def each_period() -> Iterator[_Measured]:
        """The smoother counts time in readings, so those of shed frames are filled in."""
        for index, exhibit in enumerate(reviewer.exhibits()):
            frame = exhibit.frame
            for _ in range(min(frame.periods - 1, _LONGEST_GAP)):
                waiting.append(None)
                yield _SHED, [None] * len(chain.planes)
            live = player.measure(frame, recording.events.get(index))
            reading = reviewer.review(exhibit, live)
            if on_average and (average := player.take_average(frame.time_s)):
                on_average(average)
            if after_frame:
                after_frame(index, reading)
            waiting.append(Row(index, frame.time_s, reading, frame.true_tunes))
            # The chain's estimates belong to its own reading only.
            yield reading, [p.last_estimate if reading is live else None for p in chain.planes]
        if event := recording.events.get(recording.count):
            player.end_cycle(event)

    readings: Iterator[Reading] = (reading for reading, _ in each_period())
    if smoothed:
        period_s = recording.settings.acquisition.period_s
        cycles = itertools.groupby(each_period(), lambda _: player.cycle)
        readings = (
            reading
            for _, frames in cycles
            for reading in _smooth(frames, period_s, len(chain.planes))
        )
    for reading in readings:
        if row := waiting.popleft():
            yield row._replace(reading=reading)


def _smooth(frames: Iterable[_Measured], period_s: float, planes: int) -> Iterator[Reading]:
    if planes == 1:
        return smooth(((reading, estimates[0]) for reading, estimates in frames), period_s)
    of_x, of_y = itertools.tee(frames)
    xs = smooth(((reading, estimates[0]) for reading, estimates in of_x), period_s)
    ys = smooth(((reading.y or reading, estimates[1]) for reading, estimates in of_y), period_s)
    return (x._replace(y=y) for x, y in zip(xs, ys, strict=True))
