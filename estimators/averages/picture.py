"""What was fitted, for a physicist to look at."""

import numpy as np

from estimators.averages.means import Means
from estimators.averages.result import CLOSE_UP_POINTS, MOST_POINTS, FittedSpectrum
from estimators.averages.sidebands import Beam

_SHOWN_WIDTHS, _SHOWN_TUNE = 5.0, 5e-3  # to each side of a sideband; the second at least


def picture(means: Means, beam: Beam | None) -> FittedSpectrum:
    """From the first to the last bin that is seen, with bins merged if there are too many."""
    model, first, bins = np.ones_like(means.x), means.sides.start, means.x.shape[1]
    for fit in beam.fits if beam else ():
        if fit.band.is_detected:
            rows = slice(None) if beam and beam.is_folded else fit.band.side - first
            model[rows, fit.scored.window] = fit.scored.floor * (1 + fit.scored.signal)
    place = np.arange(bins) + means.offset
    harmonic = [(side + 1) // 2 + (-1) ** side * place / means.per_tune for side in means.sides]
    table = np.array([harmonic, means.x, means.w, model * means.w])
    table[:, 1 - first % 2 :: 2] = table[:, 1 - first % 2 :: 2, ::-1]  # the lower sidebands
    table = table.reshape(len(table), -1)
    seen = np.flatnonzero(table[2])
    if not len(seen):
        return FittedSpectrum()
    length = seen[-1] + 1 - seen[0]
    # Where the spectrum is coarser than the grid, most bins are empty.
    merged = max(-(-length // MOST_POINTS), int(np.ceil(means.blur.resolution / 2)))
    table = table[:, seen[0] : seen[0] + length // merged * merged]
    harmonics, x, w, fitted = np.sum([table[:, k::merged] for k in range(merged)], axis=0)
    w = np.where(w > 0, w, np.nan)
    return FittedSpectrum(harmonics / merged, x / w, fitted / w)


def close_ups(spectrum: FittedSpectrum, means: Means, beam: Beam) -> tuple[FittedSpectrum, ...]:
    """On one scale, so that the widths can be compared."""
    seen = sorted((f for f in beam.fits if f.band.is_detected), key=lambda f: -f.band.evidence)[:2]
    reach = max(_SHOWN_WIDTHS * max(fit.band.width for fit in seen) / means.per_tune, _SHOWN_TUNE)
    parts = []
    for harmonic in sorted(fit.harmonic for fit in seen):
        first, stop = np.searchsorted(spectrum.harmonic, (harmonic - reach, harmonic + reach))
        part = slice(first, stop, int(stop - first) // CLOSE_UP_POINTS + 1)
        parts.append(FittedSpectrum._make(values[part] for values in spectrum))
    return tuple(parts)
