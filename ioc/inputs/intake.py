"""Frames from either input, numbered and given the settings that hold as they arrive."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from estimators.session.conditions import Choices, Doubt
from ioc.clock import unix_time_ns
from ioc.inputs.f_rev_written import WrittenFRev
from ioc.inputs.frames import Arrival, Frame, bad_samples
from ioc.inputs.samples import fit_samples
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
        self.on_samples: Callable[[NDArray], None] = lambda samples: None
        """Shown every frame, before any doubt can take its samples away."""

    def put(self, values: NDArray, arrived: float, done: Done | None) -> None:
        """A write to RAW."""
        if values.dtype.kind == "S":
            try:
                values = values.astype(np.float64)
            except ValueError:
                raise Refused("it takes numbers") from None
        stamp_ns = unix_time_ns(arrived)
        try:
            samples, doubt = fit_samples(values, self._sample_type), None
        except BadFrame as error:
            samples, doubt = values, bad_samples(str(error))
        self.take(samples, Arrival(arrived, stamp_ns, stamp_ns), doubt, done)

    def take(
        self,
        samples: NDArray,
        arrival: Arrival,
        doubt: Doubt | None = None,
        done: Done | None = None,
        periods: int = 1,
    ) -> None:
        """`samples` are of RAW's type, unless the doubt is INVALID."""
        self.received += 1
        self._period += periods
        # Samples that did not fit RAW's type are still in the connection's buffer.
        self.on_samples(samples if doubt is None else samples.copy())
        frame = Frame(
            samples=samples,
            number=self.received,
            period=self._period,
            arrived=arrival.arrived,
            stamp_ns=arrival.stamp_ns,
            source_stamp_ns=arrival.source_stamp_ns,
            choices=self.choices,
            done=done,
            waited_s=arrival.waited_s,
            place_in_post=arrival.place_in_post,
            stamp_doubt_s=arrival.stamp_doubt_s,
        )
        self._submit(self.f_rev.pair(frame if doubt is None else frame.with_doubt(doubt)))
