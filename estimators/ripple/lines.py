"""The harmonics of the mains: how much of each a frame keeps, and which ones frames can tell."""

from enum import StrEnum

import numpy as np

from preprocessing.arrays import Doubles
from preprocessing.periodogram import TAPER, tukey_window
from preprocessing.settings import Acquisition

HIGHEST_HZ = 1200.0
WANDER_HZ = 0.05
"""How far the mains may be from their mean frequency."""
LEAST_RESPONSE = 0.1
"""Of a line's amplitude. What a frame shrinks further is neither measured nor in another's way."""
_DRIFT_PER_MAINS = 0.6  # slower motion is the tune's own; the fundamental keeps 98 %
_DRIFT_PER_FRAME_RATE = 0.05  # so that slow frames keep most of their band
_WINDOW_POINTS = 256  # enough for a response of LEAST_RESPONSE to be good to 0.1 %


class Unmeasured(StrEnum):
    """Why a line has no amplitude."""

    NONE = ""
    FEW_FRAMES = "FEW_FRAMES"
    OTHER_LINE = "OTHER_LINE"
    NEAR_DC = "NEAR_DC"
    NEAR_NYQUIST = "NEAR_NYQUIST"
    FRAME_TOO_LONG = "FRAME_TOO_LONG"


MEANINGS = {
    Unmeasured.FEW_FRAMES: "The tune was not followed for long enough at a time.",
    Unmeasured.OTHER_LINE: "The frame rate folds another harmonic onto this one.",
    Unmeasured.NEAR_DC: "The frame rate folds it onto the tune's own drift.",
    Unmeasured.NEAR_NYQUIST: "It folds onto half the frame rate, where its phase decides its size.",
    Unmeasured.FRAME_TOO_LONG: "A frame averages over nine tenths of it away.",
}


def mains_harmonics(mains_hz: float) -> Doubles:
    """The nominal frequencies of the lines, in Hz."""
    return mains_hz * np.arange(1.0, HIGHEST_HZ // mains_hz + 1)


class Lines:
    """Each array has a value for each harmonic."""

    def __init__(self, acquisition: Acquisition, mains_hz: float) -> None:
        self.mains_hz = mains_hz
        self.frame_rate_hz = 1 / acquisition.period_s
        self.frequencies_hz = mains_harmonics(mains_hz)
        self.numbers = np.arange(1, len(self.frequencies_hz) + 1)
        self.drift_hz = min(_DRIFT_PER_MAINS * mains_hz, _DRIFT_PER_FRAME_RATE * self.frame_rate_hz)
        """Anything slower is taken for the tune's own motion."""
        self._acquisition = acquisition

    def response(self, line_share: float = 0.0) -> Doubles:
        """The share of a line's amplitude that is left in a frame's tune.

        A sideband's centre is the mean tune, weighted by the window's square: about sinc(f T).
        A coherent line's frequency is the slope of its phase, which weights by a parabola.
        `line_share` is the share of frames that had such a line.
        """
        times = (np.arange(_WINDOW_POINTS) + 0.5) / _WINDOW_POINTS - 0.5  # in frame lengths
        phases = 2 * np.pi * np.outer(self.frequencies_hz * self._acquisition.duration_s, times)
        window = _power_window(self._acquisition, times)
        parabola = 0.25 - times**2
        weights = (1 - line_share) * window / window.sum() + line_share * parabola / parabola.sum()
        is_resolved = self.frequencies_hz * self._acquisition.duration_s < _WINDOW_POINTS / 16
        return np.abs(np.cos(phases) @ weights) * is_resolved

    def aliases_hz(self, offset_hz: float | Doubles) -> Doubles:
        """Where the lines show among the frames, if the mains are so far from nominal."""
        cycles = self.numbers * (self.mains_hz + offset_hz) / self.frame_rate_hz
        return np.abs(cycles - np.round(cycles)) * self.frame_rate_hz

    def obstacles(self, response: Doubles, offset_hz: float, duration_s: float) -> list[Unmeasured]:
        """What keeps frames that span this time from measuring each line."""
        aliases_hz = self.aliases_hz(offset_hz)
        reaches_hz = self.numbers * WANDER_HZ + 0.5 / duration_s
        is_seen = response >= LEAST_RESPONSE
        overlaps = np.abs(aliases_hz - aliases_hz[:, None]) < reaches_hz + reaches_hz[:, None]
        np.fill_diagonal(overlaps, False)
        applying = {
            Unmeasured.FRAME_TOO_LONG: ~is_seen,
            Unmeasured.NEAR_DC: aliases_hz < self.drift_hz + reaches_hz,
            Unmeasured.NEAR_NYQUIST: aliases_hz > self.frame_rate_hz / 2 - reaches_hz,
            Unmeasured.OTHER_LINE: np.sum(overlaps & is_seen, axis=1) > 0,
        }
        return [
            next((reason for reason, lines in applying.items() if lines[line]), Unmeasured.NONE)
            for line in range(len(aliases_hz))
        ]


def _power_window(acquisition: Acquisition, times: Doubles) -> Doubles:
    """Each moment's weight in a frame's spectrum, as `Periodogram` tapers it."""
    if acquisition.spectra:
        return np.ones_like(times)
    length = (acquisition.segment_length or acquisition.frame_length) / acquisition.frame_length
    segments = 1 + int(2 * (1 - length) / length + 1e-9)
    squares = tukey_window(_WINDOW_POINTS, TAPER if segments == 1 else 1.0) ** 2
    within = (np.arange(_WINDOW_POINTS) / _WINDOW_POINTS - 0.5) * length
    middles = (np.arange(segments) - (segments - 1) / 2) * length / 2
    return np.sum([np.interp(times - middle, within, squares, 0, 0) for middle in middles], axis=0)
