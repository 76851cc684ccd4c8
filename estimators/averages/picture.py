"""What was fitted, for a physicist to look at."""

import math

import numpy as np

from estimators.averages.beam import Beam
from estimators.averages.means import Means
from estimators.averages.result import CLOSE_UP_POINTS, MOST_POINTS, FittedSpectrum
from preprocessing.arrays import Doubles

_SHOWN_WIDTHS, _SHOWN_TUNE = 5.0, 5e-3  # to each side of a sideband; the second at least


def pictures(means: Means, beam: Beam | None) -> tuple[FittedSpectrum, tuple[FittedSpectrum, ...]]:
    """The whole band, and close-ups on one scale, so that their widths can be compared."""
    table = _unfolded(means, beam)
    whole = _merged(table, MOST_POINTS, means)
    if beam is None:
        return whole, ()
    seen = sorted((f for f in beam.fits if f.band.is_detected), key=lambda f: -f.band.evidence)[:2]
    reach = max(_SHOWN_WIDTHS * max(fit.band.width for fit in seen) / means.per_tune, _SHOWN_TUNE)
    ends = sorted((fit.harmonic - reach, fit.harmonic + reach) for fit in seen)
    parts = (table[:, first:stop] for first, stop in np.searchsorted(table[0], ends))
    return whole, tuple(_merged(part, CLOSE_UP_POINTS, means) for part in parts)


def _unfolded(means: Means, beam: Beam | None) -> Doubles:
    """Rows of frequency ÷ f_rev, which rises, x, w, and the model's x."""
    model, first, bins = np.ones_like(means.x), means.sides.start, means.x.shape[1]
    for fit in beam.fits if beam else ():
        if fit.band.is_detected:
            rows = slice(None) if beam and beam.is_folded else fit.band.side - first
            model[rows, fit.scored.window] = fit.scored.floor * (1 + fit.scored.signal)
    tunes = (np.arange(bins) + means.offset) / means.per_tune
    harmonic = [(side + 1) // 2 + (-1) ** side * tunes for side in means.sides]
    table = np.array([harmonic, means.x, means.w, model * means.w])
    table[:, 1 - first % 2 :: 2] = table[:, 1 - first % 2 :: 2, ::-1]  # the lower sidebands
    return table.reshape(len(table), -1)


def _merged(table: Doubles, most_points: int, means: Means) -> FittedSpectrum:
    """From the first to the last bin that is seen, in no more than so many points."""
    seen = np.flatnonzero(table[2])
    if not len(seen):
        return FittedSpectrum()
    length = seen[-1] + 1 - seen[0]
    # Where the spectrum is coarser than the grid, most bins are empty.
    merged = max(math.ceil(length / most_points), math.ceil(means.blur.resolution / 2))
    table = table[:, seen[0] : seen[0] + length // merged * merged]
    harmonics, x, w, fitted = np.sum([table[:, k::merged] for k in range(merged)], axis=0)
    w = np.where(w > 0, w, np.nan)
    return FittedSpectrum(harmonics / merged, x / w, fitted / w)
