"""Run a recording through the chain."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from estimators.base import Estimate
from estimators.chain import Chain
from estimators.reading import Reading
from schottky_tune.recordings import Recording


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
    waiting: deque[Row] = deque()

    def live() -> Iterator[tuple[Reading, Estimate | None]]:
        for index, frame in enumerate(recording):
            reading = chain.process(frame.samples, frame.f_rev_hz, frame.periods)
            if after_frame:
                after_frame(index, reading)
            waiting.append(Row(index, frame.time_s, reading, frame.true_tune))
            yield reading, chain.last_estimate

    readings: Iterator[Reading] = (reading for reading, _ in live())
    if smoothed:
        from estimators.smoother import smooth

        readings = smooth(live(), recording.settings.acquisition.period_s)
    for reading in readings:
        yield waiting.popleft()._replace(reading=reading)
