"""Frames from either input, numbered and given the settings that hold as they arrive."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ioc.inputs.frames import Choices, Frame
from ioc.inputs.samples import fit_samples
from ioc.pv_description import Severity
from ioc.settings import SampleType
from ioc.transport.record import Done, Refused
from preprocessing.errors import BadFrame


class Intake:
    """Use it on the event loop."""

    def __init__(
        self, choices: Choices, sample_type: SampleType, submit: Callable[[Frame], None]
    ) -> None:
        self.choices = choices
        self.f_rev_hz: float | None = None
        """None leaves it to the acquisition's setting."""
        self.f_rev_alarm: tuple[int, str] = (Severity.NO_ALARM, "")
        """The severity of a monitored f_rev, and why."""
        self.received = 0
        self._period = 0
        self._sample_type = np.dtype(sample_type)
        self._submit = submit

    def put(self, values: NDArray, arrived: float, done: Done | None) -> None:
        """A write to RAW."""
        if values.dtype.kind == "S":
            try:
                values = values.astype(np.float64)
            except ValueError:
                raise Refused("it takes numbers") from None
        self.take(values, arrived, unix_time_ns(arrived), done)

    def take(
        self,
        values: NDArray,
        arrived: float,
        stamp_ns: int,
        done: Done | None = None,
        alarm: tuple[int, str] = (0, ""),
        periods: int = 1,
    ) -> None:
        severity, fault = max(alarm, self.f_rev_alarm)
        try:
            if severity >= Severity.INVALID:
                raise BadFrame(fault)
            samples = fit_samples(values, self._sample_type)
        except BadFrame as error:
            samples, severity, fault = np.empty(0, self._sample_type), Severity.INVALID, str(error)
        self.received += 1
        self._period += periods
        self._submit(
            Frame(
                samples,
                self.received,
                self._period,
                arrived,
                stamp_ns,
                self.f_rev_hz,
                self.choices,
                done,
                severity,
                fault,
            )
        )


def unix_time_ns(monotonic_s: float) -> int:
    return time.time_ns() - int((time.monotonic() - monotonic_s) * 1e9)
