"""Run a recording through the chain."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from estimators.base import Estimate
from estimators.chain import Chain
from estimators.reading import Quality, Reading
from estimators.smoother import smooth
from ioc.cycles.history import Report
from schottky_tune.captured import EventPlayer
from schottky_tune.recordings import Recording

_SHED = Reading(math.nan, math.nan, Quality.BAD_FRAME)
_LONGEST_GAP = 1000  # frames; nothing is carried over one that long


class Row(NamedTuple):
    frame: int
    time_s: float
    reading: Reading
    true_tune: float


def play(
    recording: Recording,
    chain: Chain,
    smoothed: bool,
    after_frame: Callable[[int, Reading], None] | None = None,
    on_cycle: Callable[[Report, float], None] | None = None,
) -> Iterator[Row]:
    """One row per frame. `after_frame` is called while the chain still holds that frame."""
    waiting: deque[Row | None] = deque()
    player = EventPlayer(chain, recording.settings, on_cycle)

    def each_period() -> Iterator[tuple[Reading, Estimate | None]]:
        """The smoother counts time in readings, so those of shed frames are filled in."""
        for index, frame in enumerate(recording):
            for _ in range(min(frame.periods - 1, _LONGEST_GAP)):
                waiting.append(None)
                yield _SHED, None
            if event := recording.events.get(index):
                player.apply(event)
            reading = chain.process(
                frame.samples, frame.f_rev_hz, frame.periods, frame.f_rev_sigma_hz
            )
            reading = player.judge(reading, frame.periods)
            if after_frame:
                after_frame(index, reading)
            waiting.append(Row(index, frame.time_s, reading, frame.true_tune))
            yield reading, chain.last_estimate
        if event := recording.events.get(recording.count):
            player.apply(event)

    readings: Iterator[Reading] = (reading for reading, _ in each_period())
    if smoothed:
        period_s = recording.settings.acquisition.period_s
        cycles = itertools.groupby(each_period(), lambda _: player.cycle)
        readings = (reading for _, frames in cycles for reading in smooth(frames, period_s))
    for reading in readings:
        if row := waiting.popleft():
            yield row._replace(reading=reading)
