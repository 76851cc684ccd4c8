"""Fit each interval a piece at a time between the frames, and post what it gives."""

import math
import time
from collections.abc import Iterator

import numpy as np

from estimators.averages import MEASUREMENTS, Average, Averager, Interval, Intervals
from estimators.averages.result import FittedSpectrum, unmeasured
from estimators.reading import Quality, Reason
from estimators.session.session import Session
from ioc.clock import stamp_after
from ioc.inputs.frames import Frame
from ioc.live_pvs import Pvs
from ioc.outputs.results import ALARM_OF_QUALITY
from ioc.transport.hub import Hub
from ioc.transport.record import Record

_PERIOD_PER_PIECE_S = 2e-3  # a piece takes about an eighth of this
_LONGEST_YIELD = 15  # frames for which a fit gives way to those that are queued
_OVERDUE = 3  # intervals without a result, as when each cycle is shorter than one
_PLOTS, _PARTS = ("FIT", "FIT1", "FIT2"), ("AXIS", "SPECTRUM", "MODEL")


class Averages:
    """`go_stale` is safe from any thread; the rest belongs to the chain's."""

    def __init__(self, pvs: Pvs, session: Session) -> None:
        self._pvs = pvs
        self._planes = [
            _PlaneAverages(pvs.hub, records, plane.intervals, averager)
            for records, plane, averager in zip(
                pvs.planes, session.chain.planes, session.averagers, strict=True
            )
        ]
        setup = session.choices.setup
        self._is_started = False
        self._pieces = max(int(setup.acquisition.period_s / _PERIOD_PER_PIECE_S), 1)
        self._fits: dict[_PlaneAverages, Iterator[None]] = {}
        """One runs at a time, the oldest first, so a second plane takes no more of a frame."""
        self._frames_waited = 0
        self._has_frames = self._has_stalled = False

    def start(self) -> None:
        """Call it once the fit's kernels are compiled. Until then, intervals are left out."""
        self._is_started = True

    def forget(self) -> None:
        """What has been averaged no longer holds: there was a reset, or the settings changed."""
        self._fits.clear()
        for plane in self._planes:
            plane.forget()

    def take_stall(self) -> bool:
        """Whether frames have stopped since the last call."""
        has_stalled = self._has_stalled
        self._has_stalled = False
        return has_stalled

    def after_frame(self, frame: Frame, is_behind: bool) -> None:
        """An interval that ends while its plane's last one is being fitted is left out."""
        self._has_frames = True
        for plane in self._planes:
            interval = plane.take_interval()
            if interval and self._is_started and plane not in self._fits:
                self._fits[plane] = self._fit_and_post(plane, interval, frame.stamp_ns)
        if not self._fits:
            return
        self._frames_waited += 1
        if not is_behind or self._frames_waited > _LONGEST_YIELD:
            self._frames_waited = 0
            for _ in range(self._pieces):
                self._advance()

    def catch_up(self) -> None:
        """A job that finishes the fits if no frame has come since the last call."""
        while self._fits and not self._has_frames:
            self._advance()
        self._has_frames = False

    def go_stale(self) -> None:
        """Frames have stopped. The values stay, but turn INVALID."""
        self._has_stalled = True
        for plane in self._planes:
            plane.post_stale(Reason.NO_FRAMES)

    def _advance(self) -> None:
        oldest = next(iter(self._fits), None)
        if oldest is not None and next(self._fits[oldest], True):
            del self._fits[oldest]

    def _fit_and_post(
        self, plane: "_PlaneAverages", interval: Interval, stamp_ns: int
    ) -> Iterator[None]:
        average = yield from plane.averager.steps(interval)
        yield
        with self._pvs.hub.lock:
            if self._pvs["QUALITY"].value == Quality.STALE and self._has_stalled:
                average = _stale(average, Reason.NO_FRAMES)
            plane.post(average, stamp_ns)


class _PlaneAverages:
    def __init__(
        self, hub: Hub, records: dict[str, Record], intervals: Intervals, averager: Averager
    ) -> None:
        self.averager = averager
        self._hub = hub
        self._records = records
        self._intervals = intervals
        self._frames_since_interval = 0
        self.post(unmeasured(math.nan, Reason.NO_FRAMES, Quality.STALE), time.time_ns())

    def forget(self) -> None:
        self._intervals.take()
        self._frames_since_interval = 0
        self.post_stale(Reason.FEW_FRAMES)

    def take_interval(self) -> Interval | None:
        """Call it after each frame."""
        self._frames_since_interval += 1
        if interval := self._intervals.take():
            self._frames_since_interval = 0
        elif self._frames_since_interval == _OVERDUE * self._intervals.periods:
            self.post_stale(Reason.FEW_FRAMES)
        return interval

    def post_stale(self, reason: Reason) -> None:
        with self._hub.lock:
            if self._last.quality != Quality.STALE:
                self.post(_stale(self._last, reason), time.time_ns())

    def post(self, average: Average, stamp_ns: int) -> None:
        pvs, alarm = self._records, ALARM_OF_QUALITY[average.quality]
        self._last = average
        stamp_ns = stamp_after(pvs["TUNE_AVG"].stamp_ns, stamp_ns)
        pvs["TUNE_AVG"].post(average.tune, stamp_ns, *alarm)
        pvs["SIGMA_AVG"].post(average.sigma, stamp_ns, *alarm)
        pvs["QUALITY_AVG"].post(int(average.quality), stamp_ns, *alarm)
        pvs["REASON_AVG"].post(average.reason, stamp_ns, *alarm)
        invalid = ALARM_OF_QUALITY[max(average.quality, Quality.NO_SIGNAL)]
        for field in MEASUREMENTS:
            name, (value, sigma, reason) = field.upper(), getattr(average, field)
            alarm = invalid if reason else (0, 0)
            pvs[name].post(value, stamp_ns, *alarm)
            pvs[f"{name}_SIG"].post(sigma, stamp_ns, *alarm)
            pvs[f"{name}_WHY"].post(reason, stamp_ns, *alarm)
        alarm = invalid if average.quality >= Quality.BAD_FRAME else (0, 0)
        spectra = average.spectrum, *average.close_ups, FittedSpectrum(), FittedSpectrum()
        for plot, spectrum in zip(_PLOTS, spectra, strict=False):
            curves = _padded(spectrum, pvs[f"{plot}_AXIS"].length)
            for part, curve in zip(_PARTS, curves, strict=True):
                pvs[f"{plot}_{part}"].post(curve, stamp_ns, *alarm)
        self._hub.send()


def _stale(average: Average, reason: Reason) -> Average:
    held = {field: getattr(average, field)._replace(reason=reason) for field in MEASUREMENTS}
    return average._replace(quality=Quality.STALE, reason=reason, **held)


def _padded(spectrum: FittedSpectrum, length: int) -> list[np.ndarray]:
    """Phoebus scales an axis to its data only if that has no NaN, and is not all alike."""
    is_empty = not len(spectrum.harmonic)
    axis = np.linspace(0, 1, length) if is_empty else np.full(length, spectrum.harmonic[-1])
    curves = [axis, *np.full((2, length), np.nan, np.float32)]
    for curve, values in zip(curves, spectrum, strict=True):
        curve[: len(values)] = values
    return curves
