"""Each plane's ripple onto its PVs."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from estimators.ripple import Ripple, RippleMeter, Stretch, Unmeasured
from estimators.ripple.lines import MEANINGS
from estimators.session.conditions import Choices
from estimators.session.session import Session
from ioc.clock import stamp_after
from ioc.live_pvs import Pvs, valid_if
from ioc.outputs.results import Results
from ioc.ripple_pvs import REASON_CODES
from ioc.transport.record import Record
from preprocessing.arrays import Doubles

_MEASURED = ("RIPPLE_AMPLITUDE", "RIPPLE_SIGMA", "RIPPLE_REASON", "RIPPLE_WHY")
_LISTED_LINES = 4  # for each reason, so that all reasons fit the text
_FIT_DELAY_S = 0.05  # a stretch ends as a new beam comes, whose first frames need all the time


class Ripples:
    """`go_stale` is safe from any thread; the rest belongs to the chain's. Another one fits."""

    def __init__(self, pvs: Pvs, session: Session, results: Results) -> None:
        self._pvs = pvs
        self._session = session
        self._results = results
        setup = session.choices.setup
        self._meters = [
            RippleMeter(plane, setup.machine.mains_frequency)
            for plane in setup.acquisition.each_plane
        ]
        self._nothing = self._meters[0].result()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="ripple")
        self._forgettings = 0
        """A fit is posted only if this has not changed since its stretch ended."""
        for records in pvs.planes:
            frequencies = records["RIPPLE_FREQUENCY"]
            frequencies.post_now(_padded(self._nothing.frequency, frequencies))
        self._forget()

    def follow(self, choices: Choices) -> None:
        """Call it before the first frame with other choices is measured."""
        before = self._session.choices.setup.estimation
        has_other_time = choices.setup.estimation.ripple_time != before.ripple_time
        if has_other_time or self._session.outdates_averages(choices):
            self._forget()

    def after_frame(self) -> None:
        for plane, recorder in enumerate(self._session.ripple_recorders):
            if stretch := recorder.take():
                due = time.monotonic() + _FIT_DELAY_S
                self._thread.submit(self._fit, plane, stretch, self._forgettings, due)

    def go_stale(self) -> None:
        """Frames have stopped. The values stay, but turn INVALID."""
        with self._pvs.hub.lock:
            self._forgettings += 1
            self._pvs.expire(_MEASURED)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _forget(self) -> None:
        with self._pvs.hub.lock:
            self._forgettings += 1
            for records in self._pvs.planes:
                self._post(records, self._nothing)

    def _fit(self, plane: int, stretch: Stretch, forgettings: int, due: float) -> None:
        time.sleep(max(due - time.monotonic(), 0.0))
        ripple = self._nothing
        with self._pvs.reporting_errors():
            ripple = self._meters[plane].add(stretch)
        with self._pvs.hub.lock:
            if forgettings == self._forgettings and self._results.fresh_since is not None:
                self._post(self._pvs.planes[plane], ripple)

    def _post(self, records: dict[str, Record], ripple: Ripple) -> None:
        """Call it with the hub's lock."""
        amplitude = records["RIPPLE_AMPLITUDE"]
        values = {
            "RIPPLE_SIGMA": _padded(ripple.sigma, amplitude),
            "RIPPLE_REASON": np.array([REASON_CODES[reason] for reason in ripple.reasons]),
            "RIPPLE_WHY": why_in_words(ripple),
            "RIPPLE_AMPLITUDE": _padded(ripple.amplitude, amplitude),
        }
        stamp_ns = stamp_after(amplitude.stamp_ns, time.time_ns())
        alarm = valid_if(Unmeasured.NONE in ripple.reasons)
        for name, value in values.items():
            records[name].post(value, stamp_ns, *alarm)
        self._pvs.hub.send()


def why_in_words(ripple: Ripple) -> str:
    """A line of text for each reason, after the frequencies that it holds for."""
    sentences = []
    for reason, meaning in MEANINGS.items():
        lines = ripple.frequency[[why == reason for why in ripple.reasons]]
        listed = ", ".join(f"{hz:.4g}" for hz in lines[:_LISTED_LINES])
        more = len(lines) - _LISTED_LINES
        if len(lines):
            sentences.append(f"{listed} Hz{f' and {more} more' if more > 0 else ''}: {meaning}")
    return "\n".join(sentences)


def _padded(values: Doubles, record: Record) -> Doubles:
    return np.pad(values, (0, record.length - len(values)), constant_values=math.nan)
