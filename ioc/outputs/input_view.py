"""The input's level and spectrum, from a few frames of each slow period, refused ones too."""

import math
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from estimators.session.setup import Setup
from ioc.input_pvs import FRAME_KINDS, SOURCE_NAMES
from ioc.live_pvs import Pvs, valid_if
from ioc.outputs.input_marks import band_marks, exciter_marks, notch_marks
from ioc.settings import IocSettings
from preprocessing.raw_input import RawInput, RawSignal
from preprocessing.settings import Acquisition

# What is looked at in a slow period. Four reference frames take under 1 % of a core.
_SAMPLES = 1 << 16
_MOST_FRAMES = 16
_MEASURED = ("INPUT_PEAK", "INPUT_RMS", "RAW_SPECTRUM")


class InputView:
    """Use it on the event loop. A thread of its own does the work, so no frame waits for it."""

    def __init__(self, pvs: Pvs, acquisition: Acquisition, settings: IocSettings) -> None:
        self._pvs = pvs
        self._input = RawInput(acquisition)
        self._stale_timeout_s = settings.stale_timeout
        frames = min(math.ceil(_SAMPLES / acquisition.frame_length), _MOST_FRAMES)
        self._frames: deque[NDArray] = deque(maxlen=frames)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="input")
        self._looking: Future[None] | None = None
        self._last_frame_at = -math.inf
        self._acquisition = acquisition
        self._marked_f_rev_hz = math.nan
        pvs.set("RAW_AXIS", self._input.frequencies_hz)
        _post_setup(pvs, acquisition, settings)
        self._post(self._input.nothing())

    def keep(self, samples: NDArray) -> None:
        """A frame has come. Nothing may overwrite it."""
        self._frames.append(samples)
        self._last_frame_at = time.monotonic()

    def configure(self, setup: Setup) -> None:
        """Mark the band, the notches and the exciter of these settings."""
        self._acquisition = setup.acquisition
        self._pvs.set("RAW_BAND", band_marks(self._input.frequencies_hz, setup.acquisition))
        self._pvs.set("RAW_NOTCHES", notch_marks(self._input.frequencies_hz, setup.acquisition))
        self._mark_exciter()

    def show(self) -> None:
        """Call it in each slow period."""
        if self._acquisition.exciter_tunes and self._f_rev_hz not in (0, self._marked_f_rev_hz):
            self._mark_exciter()
        if self._frames and (self._looking is None or self._looking.done()):
            frames = [frame for frame in self._frames if len(frame) == len(self._frames[-1])]
            self._frames.clear()
            self._looking = self._thread.submit(self._look, frames)

    def expire_if_overdue(self) -> None:
        """It keeps its own time, since there may be input while there are no results."""
        if self._is_overdue:
            self._pvs.expire(_MEASURED)

    def close(self) -> None:
        self._thread.shutdown()
        self._pvs.expire(_MEASURED)

    @property
    def _is_overdue(self) -> bool:
        return time.monotonic() - self._last_frame_at > self._stale_timeout_s

    @property
    def _f_rev_hz(self) -> float:
        """That of the last frame, or else the one that is set; 0 if neither is known."""
        used = self._pvs["FREV_RBV"]
        return float(self._pvs["FREV"].value if used.severity else used.value)

    def _mark_exciter(self) -> None:
        self._marked_f_rev_hz = f_rev_hz = self._f_rev_hz
        marks = exciter_marks(self._input.frequencies_hz, self._acquisition, f_rev_hz)
        if not np.array_equal(marks, self._pvs["RAW_EXCITER"].value, equal_nan=True):
            self._pvs.set("RAW_EXCITER", marks)

    def _look(self, frames: list[NDArray]) -> None:
        with self._pvs.reporting_errors():
            self._post(self._input.look(frames))

    def _post(self, signals: list[RawSignal]) -> None:
        for records, signal in zip(self._pvs.planes, signals, strict=True):
            is_known = [bool(np.isfinite(value).any()) for value in signal]
            with self._pvs.hub.lock:
                for name, value, is_valid in zip(_MEASURED, signal, is_known, strict=True):
                    records[name].post_now(value, *valid_if(is_valid and not self._is_overdue))
                self._pvs.hub.send()


def _post_setup(pvs: Pvs, acquisition: Acquisition, settings: IocSettings) -> None:
    kind = "iq" if acquisition.is_iq else "turn_by_turn" if acquisition.turn_by_turn else "samples"
    pvs.set_state("FRAME_KIND", FRAME_KINDS[acquisition.spectra or kind])
    pvs.set("FRAME_LENGTH", acquisition.frame_length)
    has_rate = acquisition.sample_rate is not None or isinstance(acquisition.f_rev, float)
    pvs.set(
        "SAMPLE_RATE", acquisition.rate_hz if has_rate and not acquisition.spectra else math.nan
    )
    pvs.set("BAND", np.array(acquisition.band_hz))
    for name, setting, default in SOURCE_NAMES:
        pvs.set(name, getattr(settings, setting) or (pvs[default].name if default else ""))
