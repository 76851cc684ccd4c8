"""What an interval's quarters show: a sideband that came, went or moved, or that is driven."""

import numpy as np

from estimators.averages.beam import Beam
from estimators.averages.intervals import QUARTERS, Interval
from estimators.averages.means import Means
from estimators.sideband.shape import SPACING
from preprocessing.arrays import Doubles
from preprocessing.spectrum import MAX_SIDES

_TRACKED = 0.8  # share of the frames, from which a change of power is the beam's own
_HARMLESS_POWER_CHANGE = 0.35  # RMS, as a share of the power
_HARMLESS_DRIFT = 0.2  # RMS, as a share of the width
_UNSTEADY = 18.0  # χ² of the quarters' powers and places; a steady beam's is over it 6 in 1,000
_MANY_OK = 0.1  # share of the frames; noise makes fewer OK
_OTHER_PEAK_WIDTHS = 3.0  # RMS widths from the fitted centre
_ONE_WIDTH = 1.15  # the ratio of two sidebands' widths, up to which a drive may have set both
_ONE_NOISE = 0.6  # correlation; that of independent sidebands scatters by 0.2 or less
_SOME_COMMON_NOISE = 0.2  # the same, where the shape is flat-topped
_BLOCKS = 10  # across the sideband, in which two sides are compared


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
        # What all quarters have in common is the shape's misfit, and no change.
        common = self._scores.sum() / (self._information.sum() + 1e-12)
        changes = self._scores - common * self._information
        variances = self._information + (self._harmless * self._information) ** 2
        return float((changes**2 / (variances + 1e-12)).sum())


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


def contradicts_frames(interval: Interval, means: Means, beam: Beam) -> bool:
    """Whether many frames were OK on another peak, such as a line that the fit has passed over."""
    if means.is_aligned or interval.ok < _MANY_OK * interval.frames:
        return False
    frames_centre = interval.ok_tunes / interval.ok * means.per_tune
    return abs(frames_centre - beam.centre) > _OTHER_PEAK_WIDTHS * beam.leader.band.width


def is_driven(interval: Interval, beam: Beam) -> bool:
    """Whether two sidebands have one width and one noise, as a bunch's answer to an exciter has."""
    fits = sorted(beam.clean, key=lambda fit: -fit.band.evidence)[:2]
    if len(fits) < 2 or any(fit.scored.shape[SPACING] for fit in fits):
        return False
    narrow, wide = sorted(fit.band.width for fit in fits)
    if wide > _ONE_WIDTH * narrow:
        return False
    is_odd = beam.form.is_peaked or any(fit.band.outline.misfit for fit in fits)
    if is_odd and not beam.form.is_flat:
        return True  # the answer to a chirp has little noise to compare
    edges = np.unique(np.rint(beam.centre + wide * np.linspace(-2.5, 2.5, _BLOCKS + 1)))
    edges = edges.clip(0, interval.quarter_power.shape[-1] - 1).astype(int)
    one, other = (_block_noise(interval, fit.band.side, edges) for fit in fits)
    needed = _SOME_COMMON_NOISE if is_odd else _ONE_NOISE
    return bool(one @ other > needed * np.linalg.norm(one) * np.linalg.norm(other))


def _block_noise(interval: Interval, side: int, edges: np.ndarray) -> Doubles:
    """The log power of each quarter in each block, less the block's mean and the quarter's."""
    row = side % MAX_SIDES
    power = np.add.reduceat(interval.quarter_power[:, row], edges, axis=1)[:, :-1]
    samples = np.add.reduceat(interval.quarter_samples[:, row], edges, axis=1)[:, :-1]
    logs = np.log((power + 1) / (samples + 1), dtype=float)
    logs -= logs.mean(axis=0)
    logs -= logs.mean(axis=1, keepdims=True)
    return logs.ravel()
