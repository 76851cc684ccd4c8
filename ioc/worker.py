"""The thread that runs the chain, behind a queue in which the newest frame wins."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from estimators.reading import Quality, Reason
from estimators.session.conditions import Choices, Conditions, CycleStart, unmeasured
from estimators.session.session import Session
from ioc.inputs.frames import Frame
from ioc.live_pvs import Pvs
from ioc.outputs.averages import Averages
from ioc.outputs.cycles import Cycles
from ioc.outputs.results import ALARM_OF_QUALITY, Results, too_old
from ioc.outputs.ripple import Ripples
from ioc.outputs.stacks import Stacks
from ioc.outputs.waterfall import Waterfalls
from ioc.settings import IocSettings
from ioc.state.capture import Capture
from ioc.state.reference import BeamOffReference

log = logging.getLogger("ioc")

MAX_QUEUED_FRAMES = 32
_SHEDDINGS_IN_OVERLOAD = 8
_CALM_S = 0.02
_WAIT_SHARE_IN_OVERLOAD = 0.25
_BUSY_SHARE = 0.5  # of a frame period, after which no further step of a stack is begun
_PAUSE_S = 0.05  # half a tick: frames have paused after this, and a stack may work for as long


class Outputs(NamedTuple):
    """What is made of each frame's readings."""

    results: Results
    cycles: Cycles
    stacks: Stacks
    averages: Averages
    ripples: Ripples
    waterfalls: Waterfalls


class Worker:
    """Only its thread touches the chain. Call `submit` and `between_frames` on the event loop."""

    def __init__(
        self,
        session: Session,
        pvs: Pvs,
        outputs: Outputs,
        capture: Capture,
        reference: BeamOffReference,
        settings: IocSettings,
    ) -> None:
        self._session = session
        self._chain = session.chain
        self._pvs = pvs
        self._results = outputs.results
        self._cycles = outputs.cycles
        self._stacks = outputs.stacks
        self._averages = outputs.averages
        self._ripples = outputs.ripples
        self._waterfalls = outputs.waterfalls
        self._busy_s = _BUSY_SHARE * session.choices.setup.acquisition.period_s
        self._last_arrived = -math.inf
        self._capture = capture
        self._reference = reference
        self._max_wait_s = settings.max_wait
        self._max_age_s = settings.max_age
        self._stale_timeout_s = settings.stale_timeout
        self._cycle: CycleStart | None = None
        self._last_good_arrived = math.inf
        self._frames: deque[Frame] = deque()
        self._jobs: deque[Callable[[], None]] = deque()
        self._number = self._sheddings = 0
        self._shed_at = -math.inf
        self._has_news = self._stopping = False
        self._is_measuring = False
        self._asleep = threading.Lock()  # the cheapest way in Python to wake a thread
        self._thread = threading.Thread(target=self._run, name="chain", daemon=True)

    @property
    def is_busy(self) -> bool:
        """Whether a frame has come, and has no result yet."""
        return self._is_measuring or bool(self._frames)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._wake()
        if self._thread.is_alive():
            self._thread.join(timeout=1.0)  # a hung chain must not keep the process alive

    def submit(self, frame: Frame) -> None:
        self._frames.append(frame)
        self._wake()
        room = MAX_QUEUED_FRAMES + frame.place_in_post  # a post's frames all come at once
        if len(self._frames) > room:
            with self._pvs.hub.lock:
                while len(self._frames) > room:
                    self._results.shed(self._frames.popleft())

    def between_frames(self, job: Callable[[], None]) -> None:
        if job not in self._jobs.copy():
            self._jobs.append(job)
            self._wake()

    def is_tracking(self, choices: Choices) -> bool:
        """Whether the last result is OK, and no RESET has been written since."""
        is_ok = any(plane["QUALITY"].value == Quality.OK for plane in self._pvs.planes)
        return is_ok and choices.resets == self._session.choices.resets

    def show(self) -> None:
        """A job that brings the plots and the device up to date."""
        fallback = "cpu, CUDA failed" if self._chain.has_lost_cuda else "cpu"
        self._pvs.set_state("DEVICE", "cuda" if self._chain.device == "cuda" else fallback)
        self._pvs.set_state("NETWORK_RBV", self._chain.network)
        planes = self._pvs.planes
        plots = [plane[name] for plane in planes for name in ("SPECTRUM", "POSTERIOR")]
        has_news, self._has_news = self._has_news, False
        curves = [plot.value for plot in plots]
        if has_news:
            curves = [curve.copy() for n in range(len(planes)) for curve in self._chain.display(n)]
        with self._pvs.hub.lock:
            quality = self._pvs["QUALITY"].value
            # Mere noise gives a true spectrum too, and only a frame without f_rev gives none.
            alarm = ALARM_OF_QUALITY[quality] if self._pvs["FREV_RBV"].severity else (0, 0)
            if has_news or alarm[0] > plots[0].severity:
                for plot, curve in zip(plots, curves, strict=True):
                    plot.post_now(curve, *alarm)
                self._pvs.hub.send()

    def use_a_pause(self) -> None:
        """A job that goes on with the stacks while no frames come."""
        now = time.monotonic()
        if now - self._last_arrived > _PAUSE_S:
            self._stacks.work(now + _PAUSE_S, lambda: bool(self._frames))

    def _wake(self) -> None:
        if self._asleep.locked():
            self._asleep.release()

    def _run(self) -> None:
        while not self._stopping:
            self._asleep.acquire()
            while (self._frames or self._jobs) and not self._stopping:
                try:
                    if self._frames:
                        self._process(self._next_frame())
                    if self._jobs:
                        self._send_gathered()
                        self._jobs.popleft()()
                except Exception as error:
                    self._pvs.report(f"internal error: {error!r}")
                    log.debug("Its traceback", exc_info=True)

    def _next_frame(self) -> Frame:
        """A queue rides out a hiccup, but under lasting overload it would only add delay."""
        now = time.monotonic()
        if now - self._shed_at > _CALM_S:
            self._sheddings = 0
        is_overloaded = self._sheddings >= _SHEDDINGS_IN_OVERLOAD
        too_old = now - self._max_wait_s * (_WAIT_SHARE_IN_OVERLOAD if is_overloaded else 1)
        frame = self._frames.popleft()
        while frame.arrived + frame.waited_s < too_old and self._frames:
            self._results.shed(frame)
            frame = self._frames.popleft()
        if frame.number != self._number + 1:
            self._shed_at, self._sheddings = now, self._sheddings + 1
        self._number = frame.number
        return frame

    def _process(self, frame: Frame) -> None:
        session = self._session
        self._is_measuring = True
        self._last_arrived = frame.arrived
        conditions = self._conditions_of(frame)
        try:
            if frame.choices is not session.choices:
                self._send_gathered()
                if session.outdates_averages(frame.choices):
                    self._averages.forget()
                self._ripples.follow(frame.choices)
            readings = session.measure(frame.samples, conditions)
            measured = session.measured
        except Exception as error:
            failure = unmeasured(Reason.FAILURE, f"the chain failed: {error!r}")
            readings = measured = [failure] * len(self._pvs.planes)
        with self._pvs.hub.lock:
            self._pvs.hub.has_more_coming = bool(self._frames)
            published = self._results.publish(frame, readings)
            self._capture.keep(frame, conditions, session.periods, published)
        self._is_measuring = False
        self._cycles.add(frame, conditions, published)
        self._ripples.after_frame()
        self._waterfalls.add(published)
        if self._reference.looks_for_beam:
            self._reference.check(min(measured, key=lambda plane: plane.quality))
        if measured[0].quality != Quality.BAD_FRAME:
            self._last_good_arrived = frame.arrived
            self._has_news |= not math.isnan(measured[0].f_rev_hz)
        self._averages.after_frame(frame, is_behind=bool(self._frames))
        self._stacks.work(frame.arrived + self._busy_s, self._has_other_work)

    def _has_other_work(self) -> bool:
        return bool(self._frames or self._jobs)

    def _conditions_of(self, frame: Frame) -> Conditions:
        """With what only the clock can tell: whether the frame is late, or follows a stall."""
        doubts = frame.doubts
        age_s = time.monotonic() - frame.arrived
        if age_s > self._max_age_s:
            doubts = (*doubts, too_old(age_s))
        has_paused = frame.arrived - self._last_good_arrived > self._stale_timeout_s
        has_stalled = self._averages.take_stall() or has_paused
        is_same_cycle = frame.cycle is self._cycle
        self._cycle = frame.cycle
        return Conditions(
            period=frame.period,
            choices=frame.choices,
            f_rev_hz=frame.f_rev_hz,
            f_rev_sigma_hz=frame.f_rev_sigma_hz,
            doubts=doubts,
            follows_stall=has_stalled and is_same_cycle,
            cycle=frame.cycle,
            cycle_type=frame.cycle_type,
        )

    def _send_gathered(self) -> None:
        """Before work that may take long."""
        with self._pvs.hub.lock:
            self._pvs.hub.has_more_coming = False
            self._pvs.hub.send()
