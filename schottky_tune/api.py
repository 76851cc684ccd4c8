"""The Python API. Keyword arguments are keys of the settings file, and win over `config`."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.averages import Average
from estimators.chain import Chain
from estimators.reading import Reading, nested
from estimators.ripple import Ripple, RippleMeter, Stretch
from estimators.session.conditions import Conditions
from schottky_tune import simulation
from schottky_tune.captured import new_session, take_average
from schottky_tune.cycles import CycleCurves
from schottky_tune.excerpt import Excerpt
from schottky_tune.playback import Listeners, play
from schottky_tune.recordings import Selection, open_recording
from schottky_tune.settings import StrPath, gather, validate
from schottky_tune.simulated import load_simulation, tracked_defaults


class TuneMonitor:
    """The IOC's chain without EPICS: frames in, readings out. Use it from one thread at a time."""

    def __init__(self, config: StrPath | None = None, **settings: Any) -> None:
        loaded = validate(gather(config, settings))
        self._settings = loaded
        self._chain = Chain(loaded.acquisition, loaded.estimation, switchable=False)
        self._session = new_session(self._chain, loaded)
        self._period = 0
        self._average: Average | None = None
        self._forget_slow_measurements()

    @property
    def average(self) -> Average | None:
        """The slow measurements of the last whole interval, which is fitted when first read."""
        self._average = take_average(self._session) or self._average
        return self._average

    @property
    def ripple(self) -> Ripple:
        """Over the last `ripple_time`. It is renewed every 2 s of frames, and fitted when read."""
        for meter, stretches in zip(self._meters, self._stretches, strict=True):
            while stretches:
                meter.include(stretches.popleft())
        return nested([meter.result() for meter in self._meters])

    def process(self, frame: ArrayLike, f_rev_hz: float | None = None, periods: int = 1) -> Reading:
        """Measure the next frame. One that cannot be measured gives BAD_FRAME, not an exception.

        `f_rev_hz` is this frame's revolution frequency, or 0 to estimate it. `periods` counts the
        frame periods since the previous call, so that the tracker coasts over missed frames.
        With both planes the reading is that of x, and its `y` is the other.
        """
        session = self._session
        self._period += int(periods) if periods > 1 else 1
        conditions = Conditions(self._period, session.choices, f_rev_hz)
        readings = session.measure(np.asarray(frame), conditions)
        for recorder, stretches in zip(session.ripple_recorders, self._stretches, strict=True):
            if stretch := recorder.take():
                if stretch.forgets:
                    stretches.clear()
                stretches.append(stretch)
        return nested(readings)

    def reset(self) -> None:
        """Forget everything tracked and learned."""
        self._chain.reset()
        self._forget_slow_measurements()

    def _forget_slow_measurements(self) -> None:
        settings = self._settings
        self._average = None
        self._meters: list[RippleMeter] = []
        self._stretches: list[deque[Stretch]] = []
        """Not yet fitted. They span more than `ripple_time` before any is dropped."""
        periods = settings.estimation.ripple_time / settings.acquisition.period_s
        for plane, recorder in zip(self._chain.planes, self._session.ripple_recorders, strict=True):
            plane.intervals.take()
            recorder.forget()
            self._meters.append(RippleMeter(settings.acquisition, settings.machine.mains_frequency))
            self._stretches.append(deque(maxlen=math.ceil(periods / recorder.stretch_periods) + 1))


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
    """One reading per frame of a recording, which is read as the iteration goes.

    Here and below, `start` and `stop` choose a stretch of it, and `cycle_period` cuts that into
    machine cycles. All three are in seconds.
    """
    selection = Selection(dataset, sample_type, channel_order, samples_per_turn, bunch)
    with _opened(path, config, selection, settings) as (excerpt, chain):
        for row in play(excerpt, chain, smooth):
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
    with _opened(path, config, selection, settings) as (excerpt, chain):
        ended: list[Average] = []
        for _ in play(excerpt, chain, False, Listeners(average=ended.append)):
            if ended:
                yield ended.pop()


def replay_cycles(
    path: StrPath, config: StrPath | None = None, **settings: Any
) -> Iterator[CycleCurves]:
    """Each whole cycle, by a capture's triggers or `cycle_period`. It takes `replay`'s keywords."""
    with _opened(path, config, _taken_selection(settings), settings) as (excerpt, chain):
        excerpt.require_whole_cycle("replay_cycles")
        ended: list[CycleCurves] = []
        for _ in play(excerpt, chain, False, Listeners(cycle=ended.append)):
            if ended:
                yield ended.pop()
        yield from ended


def replay_ripple(path: StrPath, config: StrPath | None = None, **settings: Any) -> Ripple:
    """That of a whole recording, or of its last `ripple_time`. It takes `replay`'s keywords."""
    with _opened(path, config, _taken_selection(settings), settings) as (excerpt, chain):
        excerpt.require_seconds("replay_ripple")
        ripples: list[Ripple] = []
        for _ in play(excerpt, chain, False, Listeners(ripple=ripples.append)):
            pass
        return ripples[0]


def _taken_selection(keywords: dict[str, Any]) -> Selection:
    return Selection(*(keywords.pop(name, None) for name in Selection._fields))


@contextmanager
def _opened(
    path: StrPath, config: StrPath | None, selection: Selection, keywords: dict[str, Any]
) -> Iterator[tuple[Excerpt, Chain]]:
    times_s = [keywords.pop(name, None) for name in ("start", "stop", "cycle_period")]
    with open_recording(Path(path), selection, config, keywords) as recording:
        excerpt = Excerpt(recording, *times_s)
        loaded = recording.settings
        yield excerpt, Chain(loaded.acquisition, loaded.estimation, switchable=False)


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
