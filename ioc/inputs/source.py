"""The second input: a digitiser's own waveform PV."""

from caproto import SubscriptionType
from numpy.typing import NDArray

from estimators.reading import Reason
from ioc.clock import CLOCK_TOLERANCE_S, unix_time_ns
from ioc.inputs.frames import Doubt, alarm_doubt
from ioc.inputs.intake import Intake
from ioc.live_pvs import Pvs
from ioc.outputs.results import Results
from ioc.pv_description import Severity
from ioc.settings import IocSettings
from ioc.transport.monitor import Watch

# Clocks that NTP keeps on one network agree better than this.
_HARMLESS_LEAD_S = 0.01


class Source:
    """Use it on the event loop. `frame_period_s`, where known, reveals skipped frames."""

    def __init__(
        self,
        pvs: Pvs,
        intake: Intake,
        results: Results,
        settings: IocSettings,
        frame_period_s: float | None,
    ) -> None:
        self._pvs = pvs
        self._name = str(settings.source_pv)
        self._intake = intake
        self._results = results
        self._settings = settings
        self._frame_period_s = frame_period_s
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
        arrived_ns, max_age_s = unix_time_ns(arrived), self._settings.max_age
        age_s = (arrived_ns - stamp_ns) * 1e-9
        if not self._settings.source_timestamps:
            return self._intake.take(values, arrived, arrived_ns, arrived_ns, None, doubt)
        if not -CLOCK_TOLERANCE_S < age_s < max_age_s + CLOCK_TOLERANCE_S:
            self._previous = None
            if severity < Severity.INVALID:
                doubt = Doubt(Reason.BAD_CLOCK, self._misdated(age_s), Severity.INVALID)
            return self._intake.take(values, arrived, arrived_ns, arrived_ns, None, doubt)
        periods, result_ns = self._periods(stamp_ns, arrived, age_s), stamp_ns
        if age_s < -_HARMLESS_LEAD_S:
            result_ns = arrived_ns  # or the results after it could not have their own stamps
            self._pvs.report(self._misdated(age_s))
        elif age_s > max_age_s:
            arrived -= age_s  # it was late before it got here, and so will be STALE
        self._intake.take(values, arrived, result_ns, stamp_ns, None, doubt, periods)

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
