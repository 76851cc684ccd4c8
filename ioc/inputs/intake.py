"""Frames from either input, numbered and given the settings that hold as they arrive."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from estimators.reading import Reason
from ioc.clock import unix_time_ns
from ioc.inputs.f_rev_written import WrittenFRev
from ioc.inputs.frames import Choices, Doubt, Frame
from ioc.inputs.samples import fit_samples
from ioc.pv_description import Severity
from ioc.settings import SampleType
from ioc.transport.record import Done, Refused
from preprocessing.errors import BadFrame


class Intake:
    """Use it on the event loop."""

    def __init__(
        self,
        choices: Choices,
        f_rev: WrittenFRev,
        sample_type: SampleType,
        submit: Callable[[Frame], None],
    ) -> None:
        self.choices = choices
        self.f_rev = f_rev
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
        stamp_ns = unix_time_ns(arrived)
        self.take(values, arrived, stamp_ns, stamp_ns, done)

    def take(
        self,
        values: NDArray,
        arrived: float,
        stamp_ns: int,
        source_stamp_ns: int,
        done: Done | None = None,
        doubt: Doubt | None = None,
        periods: int = 1,
    ) -> None:
        unfit = None
        try:
            samples = fit_samples(values, self._sample_type)
        except BadFrame as error:
            samples = np.empty(0, self._sample_type)
            unfit = Doubt(Reason.BAD_SAMPLES, str(error), Severity.INVALID)
        self.received += 1
        self._period += periods
        frame = Frame(
            samples,
            self.received,
            self._period,
            arrived,
            stamp_ns,
            source_stamp_ns,
            self.choices,
            done,
        )
        for found in (doubt, unfit):
            if found is not None:
                frame = frame.with_doubt(found)
        self._submit(self.f_rev.pair(frame))
