"""After a stall or a wrong f_rev the tracker believes in an old tune, which must not pass as OK."""

from collections.abc import Callable

import numpy as np

from estimators.quality import doubted
from estimators.reading import Quality, Reading, Reason
from preprocessing.arrays import Floats

FRAMES_IN_DOUBT = 4
"""Within this many frames every estimator lets go of a sideband that is no longer there."""
_SIDEBAND_WIDTH = 2e-3  # RMS tune, of a typical one
_AGREEMENT = 3e-3  # tune; one frame's strongest peak scatters by about a width


class StallGuard:
    """Adds a doubt, and changes no number: a pause is not a count of missed frames."""

    def __init__(self, frame_spectrum: Callable[[], Floats]) -> None:
        self._frame_spectrum = frame_spectrum
        self._reason = Reason.STALL
        self._frames_in_doubt = 0

    def suspect(self, reason: Reason) -> None:
        """The track may be out of date, until a frame confirms it."""
        self._reason = reason
        self._frames_in_doubt = FRAMES_IN_DOUBT

    def forget(self) -> None:
        """The track has been dropped, and so holds no old tune."""
        self._frames_in_doubt = 0

    def judge(self, reading: Reading) -> Reading:
        """The reading of the frame whose spectrum is at hand, with the doubt if that remains."""
        if not self._frames_in_doubt or reading.quality == Quality.BAD_FRAME:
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
