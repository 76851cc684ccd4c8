"""After a stall or a wrong f_rev the tracker believes in an old tune, which must not pass as OK."""

import math
from collections.abc import Callable

import numpy as np

from estimators.quality import doubted
from estimators.reading import Quality, Reading, Reason
from ioc.inputs.frames import Frame
from preprocessing.arrays import Floats

# Within this many frames every estimator lets go of a sideband that is no longer there.
FRAMES_IN_DOUBT = 4
_SIDEBAND_WIDTH = 2e-3
_AGREEMENT = 3e-3


class StallGuard:
    """Adds a doubt, and changes no number: a pause is not a count of missed frames."""

    def __init__(self, timeout_s: float, frame_spectrum: Callable[[], Floats]) -> None:
        self._timeout_s = timeout_s
        self._frame_spectrum = frame_spectrum
        self._reason = Reason.STALL
        self.forget()

    def forget(self) -> None:
        """The track has been dropped, and so holds no old tune."""
        self._last_arrived = math.inf
        self._frames_in_doubt = 0

    def judge(self, reading: Reading, frame: Frame) -> Reading:
        if reading.quality == Quality.BAD_FRAME:
            return reading
        if frame.arrived - self._last_arrived > self._timeout_s:
            self._frames_in_doubt, self._reason = FRAMES_IN_DOUBT, Reason.STALL
        self._last_arrived = frame.arrived
        if frame.doubts and any(doubt.reason == Reason.F_REV_OLD for doubt in frame.doubts):
            self._frames_in_doubt, self._reason = FRAMES_IN_DOUBT, Reason.F_REV_OLD
            return reading
        if not self._frames_in_doubt:
            return reading
        self._frames_in_doubt -= 1
        if abs(_strongest_tune(self._frame_spectrum()) - reading.tune) > _AGREEMENT:
            return doubted(reading, self._reason)
        if reading.quality == Quality.OK:
            self._frames_in_doubt = 0
        return reading


def _strongest_tune(spectrum: Floats) -> float:
    """Where one frame alone, knowing nothing of the past, has its sideband."""
    bin_tune = 0.5 / len(spectrum)
    window = np.hanning(2 * round(2 * _SIDEBAND_WIDTH / bin_tune) + 1)
    return float(np.convolve(np.nan_to_num(spectrum), window, "same").argmax()) * bin_tune
