"""The second input: a digitiser's own waveform PV."""

import numpy as np
from caproto import SubscriptionType
from numpy.typing import NDArray

from estimators.reading import Reason
from estimators.session.conditions import Doubt
from ioc.clock import CLOCK_TOLERANCE_S, unix_time_ns
from ioc.inputs.frames import Arrival, alarm_doubt, bad_samples
from ioc.inputs.hold_ups import HoldUps
from ioc.inputs.intake import Intake
from ioc.inputs.posts import PostCutter, PostedFrame
from ioc.inputs.samples import fit_samples, type_that_holds
from ioc.live_pvs import Pvs
from ioc.outputs.results import Results
from ioc.pv_description import Severity
from ioc.settings import IocSettings
from ioc.transport.watch import Watch
from preprocessing.errors import BadFrame
from preprocessing.settings import Acquisition

# Clocks that NTP keeps on one network agree better than this.
_HARMLESS_LEAD_S = 0.01


class Source:
    """Use it on the event loop. A `frame_period`, where known, reveals skipped frames."""

    def __init__(
        self,
        pvs: Pvs,
        intake: Intake,
        results: Results,
        settings: IocSettings,
        acquisition: Acquisition,
        hold_ups: HoldUps,
    ) -> None:
        self._pvs = pvs
        self._name = str(settings.source_pv)
        self._intake = intake
        self._results = results
        self._settings = settings
        self._frame_period_s = acquisition.frame_period
        self._cutter = PostCutter(acquisition, settings)
        self._hold_ups = hold_ups
        self._is_new = True
        self._previous: tuple[int, float] | None = None
        """The stamp and the arrival of the frame before."""
        self.watch = Watch(self._name, SubscriptionType.DBE_VALUE, self._take, self._lose)

    def _take(self, values: NDArray, severity: int, stamp_ns: int, arrived: float) -> None:
        if self._is_new:
            # A new monitor is first sent what the record last held, however old that is.
            self._is_new = False
            return
        doubt = alarm_doubt(self._name, severity, Reason.SOURCE_INVALID)
        try:
            frames = self._cutter.cut(values)
        except BadFrame as error:
            frames = self._cutter.cut(np.empty(0))
            doubt = _first_invalid(doubt, bad_samples(f"{self._name}: {error}"))
        newest_age_s = (unix_time_ns(arrived) - stamp_ns - frames[-1].offset_ns) * 1e-9
        is_stamped = self._settings.source_timestamps
        oldest_s = self._settings.max_age + CLOCK_TOLERANCE_S + self._hold_ups.possible_age_s()
        if is_stamped and not -CLOCK_TOLERANCE_S < newest_age_s < oldest_s:
            is_stamped = False
            self._previous = None
            bad_clock = Doubt(Reason.BAD_CLOCK, self._misdated(newest_age_s), Severity.INVALID)
            doubt = _first_invalid(doubt, bad_clock)
        if not is_stamped:
            arrived = self._hold_ups.earliest(arrived)
            stamp_ns = unix_time_ns(arrived) - frames[-1].offset_ns
        for frame in frames:
            self._take_frame(frame, stamp_ns + frame.offset_ns, arrived, is_stamped, doubt)

    def _take_frame(
        self,
        frame: PostedFrame,
        stamp_ns: int,
        arrived: float,
        is_stamped: bool,
        doubt: Doubt | None,
    ) -> None:
        samples = frame.values
        try:
            samples = fit_samples(samples, self._settings.sample_type)
        except BadFrame as error:
            advice = f"set sample_type to {type_that_holds(samples)}"
            doubt = _first_invalid(doubt, bad_samples(f"{self._name}: {error}; {advice}"))
        arrived_ns = unix_time_ns(arrived)
        age_s = (arrived_ns - stamp_ns) * 1e-9
        periods = self._periods(stamp_ns, arrived, age_s) if is_stamped else 1
        result_ns = stamp_ns
        if age_s < -_HARMLESS_LEAD_S:
            result_ns = arrived_ns  # or the results after it could not have their own stamps
            self._pvs.report(self._misdated(age_s))
        elif age_s > self._settings.max_age:
            arrived -= age_s  # it was late before it got here, and so will be STALE
        arrival = Arrival(
            arrived=arrived,
            stamp_ns=result_ns,
            source_stamp_ns=stamp_ns,
            waited_s=frame.waited_s,
            place_in_post=frame.place,
            stamp_doubt_s=frame.stamp_doubt_s,
        )
        self._intake.take(samples, arrival, doubt, periods=periods)

    def _periods(self, stamp_ns: int, arrived: float, age_s: float) -> int:
        """Since the frame before. One misdated frame is no gap, on either side of it."""
        if self._frame_period_s is None:
            return 1
        previous_ns, previous_arrived = self._previous or (stamp_ns, arrived)
        gap_s = (stamp_ns - previous_ns) * 1e-9
        if age_s < -_HARMLESS_LEAD_S:
            gap_s = min(gap_s, arrived - previous_arrived)
        if gap_s >= 0 or age_s <= self._settings.max_age:
            self._previous = stamp_ns, arrived
        return max(round(gap_s / self._frame_period_s), 1)

    def _misdated(self, age_s: float) -> str:
        return (
            f"{self._name} is stamped {abs(age_s):.3f} s {'behind' if age_s > 0 else 'ahead of'} "
            "this host's clock: set its clock, or turn source_timestamps off"
        )

    def _lose(self, why: str) -> None:
        self._is_new, self._previous = True, None
        self._results.go_stale(why)
        self._pvs.report(why)


def _first_invalid(earlier: Doubt | None, invalid: Doubt) -> Doubt:
    """The first cause for refusing a frame is the one to tell."""
    return earlier if earlier and earlier.severity >= Severity.INVALID else invalid
