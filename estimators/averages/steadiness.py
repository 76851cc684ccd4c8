"""Whether a sideband was there throughout the interval, and stood where the fit has it."""

import numpy as np

from estimators.averages.beam import Beam
from estimators.averages.intervals import QUARTERS, Interval
from estimators.averages.means import Means
from preprocessing.arrays import Doubles
from preprocessing.spectrum import MAX_SIDES

_TRACKED = 0.8  # share of the frames, from which a change of power is the beam's own
_HARMLESS_POWER_CHANGE = 0.35  # RMS, as a share of the power
_HARMLESS_DRIFT = 0.2  # RMS, as a share of the width
_UNSTEADY = 18.0  # χ² of the quarters' powers and places; a steady beam's is over it 6 in 1,000


class _ScoreTest:
    """Rao's score test of whether one parameter of the fit differs between the quarters."""

    def __init__(self, harmless: float) -> None:
        self._harmless = harmless
        self._scores = np.zeros(QUARTERS)
        self._information = np.zeros(QUARTERS)

    def add(self, slope: Doubles, residuals: Doubles, samples: Doubles) -> None:
        """`slope` (bins,) is d log(model) by the parameter; the others are (QUARTERS, bins)."""
        self._scores += residuals @ slope
        self._information += samples @ slope**2

    def chi_square(self) -> float:
        variances = self._information + (self._harmless * self._information) ** 2
        return float((self._scores**2 / (variances + 1e-12)).sum())


def is_steady(interval: Interval, means: Means, beam: Beam) -> bool:
    """A drifting tone, a burst, or the turning point of a faint moving tune also makes a peak."""
    is_tracked = interval.totals.tracked > _TRACKED * interval.frames
    if means.is_aligned:
        return is_tracked
    power_change = _ScoreTest(_HARMLESS_POWER_CHANGE)
    drift = _ScoreTest(_HARMLESS_DRIFT)
    for fit in beam.clean:
        window = fit.scored.window
        sides = means.sides if beam.is_folded else [fit.band.side]
        rows = [side % MAX_SIDES for side in sides]
        power = interval.quarter_power[:, rows, window].sum(axis=1)
        samples = interval.quarter_samples[:, rows, window].sum(axis=1)
        residuals = power / fit.scored.model - samples
        signal_share = fit.scored.signal / (1 + fit.scored.signal)
        place = (np.arange(window.start, window.stop) - beam.centre) / fit.band.width
        power_change.add(signal_share, residuals, samples)
        drift.add(signal_share * place, residuals, samples)
    chi_square = drift.chi_square()
    if not is_tracked:
        chi_square += power_change.chi_square()
    return chi_square < _UNSTEADY
