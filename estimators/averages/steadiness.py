"""Whether a sideband was there throughout the interval, and stood where the fit has it."""

import numpy as np

from estimators.averages.beam import Beam
from estimators.averages.intervals import Interval
from estimators.averages.means import Means
from preprocessing.spectrum import MAX_SIDES

_TRACKED = 0.8  # of the frames
_POWER_CHANGE, _DRIFT = 0.35, 0.2  # RMS that is harmless: of the power, and of the width
_UNSTEADY = 18.0  # χ² of the quarters' powers and places; a steady beam's is over it 6 in 1,000


def is_steady(interval: Interval, means: Means, beam: Beam) -> bool:
    """A drifting tone, a burst, or the turning point of a faint moving tune also makes a peak."""
    is_tracked = interval.totals.tracked > _TRACKED * interval.frames
    if means.quarters is None:
        return is_tracked
    scores, information = np.zeros((2, 2, len(means.quarters)))
    for fit in beam.clean:
        signal, window = fit.scored.signal, fit.scored.window
        sides = means.sides if beam.is_folded else [fit.band.side]
        rows = [side % MAX_SIDES for side in sides]
        x, w = means.quarters[:, :, rows, window].sum(axis=2).swapaxes(0, 1)
        place = (np.arange(window.start, window.stop) - beam.centre) / fit.band.width
        slopes = np.array([signal, signal * place]) / (1 + signal)
        scores += slopes @ (x / (fit.scored.floor * (1 + signal)) - w).T
        information += slopes**2 @ w.T
    tolerance = np.array([[_POWER_CHANGE], [_DRIFT]])
    squares = scores**2 / (information + (tolerance * information) ** 2 + 1e-12)
    return bool(squares[int(is_tracked) :].sum() < _UNSTEADY)
