"""The Python API. Keyword arguments are keys of the settings file, and win over `config`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.averages import Average, Averager
from estimators.chain import Chain
from estimators.reading import Reading
from schottky_tune import simulation
from schottky_tune.playback import play
from schottky_tune.recordings import Selection, open_recording
from schottky_tune.settings import StrPath, gather, validate
from schottky_tune.simulated import load_simulation, tracked_defaults


class TuneMonitor:
    """The IOC's chain without EPICS: frames in, readings out. Use it from one thread at a time."""

    def __init__(self, config: StrPath | None = None, **settings: Any) -> None:
        loaded = validate(gather(config, settings))
        self._chain = Chain(loaded.acquisition, loaded.estimation, switchable=False)
        self._averager = Averager(loaded.acquisition, loaded.estimation, loaded.machine)
        self._average: Average | None = None

    @property
    def average(self) -> Average | None:
        """The slow measurements of the last whole interval, which is fitted when first read."""
        if interval := self._chain.intervals.take():
            self._average = self._averager.measure(interval)
        return self._average

    def process(self, frame: ArrayLike, f_rev_hz: float | None = None, periods: int = 1) -> Reading:
        """Measure the next frame. One that cannot be measured gives BAD_FRAME, not an exception.

        `f_rev_hz` is this frame's revolution frequency, or 0 to estimate it. `periods` counts the
        frame periods since the previous call, so that the tracker coasts over missed frames.
        With both planes the reading is that of x, and its `y` is the other.
        """
        return self._chain.process(np.asarray(frame), f_rev_hz, periods)

    def reset(self) -> None:
        """Forget everything tracked and learned."""
        self._chain.reset()
        self._chain.intervals.take()
        self._average = None


def replay(
    path: StrPath,
    config: StrPath | None = None,
    *,
    dataset: str | None = None,
    sample_type: str | None = None,
    channel_order: str | None = None,
    samples_per_turn: int | None = None,
    bunch: int | None = None,
    smooth: bool = False,
    **settings: Any,
) -> Iterator[Reading]:
    """One reading per frame of a recording, which is read as the iteration goes."""
    selection = Selection(dataset, sample_type, channel_order, samples_per_turn, bunch)
    with open_recording(Path(path), selection, config, settings) as recording:
        loaded = recording.settings
        chain = Chain(loaded.acquisition, loaded.estimation, switchable=False)
        for row in play(recording, chain, smooth):
            yield row.reading


def replay_averages(
    path: StrPath,
    config: StrPath | None = None,
    *,
    dataset: str | None = None,
    sample_type: str | None = None,
    channel_order: str | None = None,
    samples_per_turn: int | None = None,
    bunch: int | None = None,
    **settings: Any,
) -> Iterator[Average]:
    """The slow measurements of each whole `average_time` in a recording."""
    selection = Selection(dataset, sample_type, channel_order, samples_per_turn, bunch)
    with open_recording(Path(path), selection, config, settings) as recording:
        loaded = recording.settings
        chain = Chain(loaded.acquisition, loaded.estimation, switchable=False)
        ended: list[Average] = []
        for _ in play(recording, chain, False, on_average=ended.append):
            if ended:
                yield ended.pop()


def simulate(
    frames: int | None = None,
    config: StrPath | None = None,
    *,
    seed: int = 0,
    tracked: str | None = None,
    **settings: Any,
) -> Iterator[simulation.SimulatedFrame]:
    """Simulated frames, each with its `samples` and true `tune`; endless if `frames` is None.

    `tracked` names a scene of tracked particles, whose frames also have a `truth`.
    """
    loaded = load_simulation(config, settings, tracked_defaults(tracked, seed))
    return simulation.frames(loaded.simulation, frames, seed)
