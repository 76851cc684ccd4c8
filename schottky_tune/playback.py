"""Run a recording through the chain."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from estimators.base import Estimate
from estimators.chain import Chain
from estimators.reading import Quality, Reading
from estimators.smoother import smooth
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
) -> Iterator[Row]:
    """One row per frame. `after_frame` is called while the chain still holds that frame."""
    waiting: deque[Row | None] = deque()

    def each_period() -> Iterator[tuple[Reading, Estimate | None]]:
        """The smoother counts time in readings, so those of shed frames are filled in."""
        for index, frame in enumerate(recording):
            for _ in range(min(frame.periods - 1, _LONGEST_GAP)):
                waiting.append(None)
                yield _SHED, None
            reading = chain.process(
                frame.samples, frame.f_rev_hz, frame.periods, frame.f_rev_sigma_hz
            )
            if after_frame:
                after_frame(index, reading)
            waiting.append(Row(index, frame.time_s, reading, frame.true_tune))
            yield reading, chain.last_estimate

    readings: Iterator[Reading] = (reading for reading, _ in each_period())
    if smoothed:
        readings = smooth(each_period(), recording.settings.acquisition.period_s)
    for reading in readings:
        if row := waiting.popleft():
            yield row._replace(reading=reading)
