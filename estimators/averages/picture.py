"""What was fitted, for a physicist to look at."""

import math
from typing import NamedTuple

import numpy as np

from estimators.averages.beam import Beam
from estimators.averages.means import Means
from estimators.averages.result import CLOSE_UP_POINTS, MOST_POINTS, FittedSpectrum
from preprocessing.arrays import DoubleRows, Doubles

_SHOWN_WIDTHS = 5.0  # RMS widths to each side of a sideband
_SHOWN_TUNE = 5e-3  # to each side, at least


class _Unfolded(NamedTuple):
    """All sides end to end, with a value for each bin."""

    harmonic: Doubles
    """Frequency ÷ f_rev, rising."""
    power: Doubles
    samples: Doubles
    model_power: Doubles

    def part(self, start: int, stop: int) -> "_Unfolded":
        return _Unfolded._make(values[start:stop] for values in self)


def pictures(means: Means, beam: Beam | None) -> tuple[FittedSpectrum, tuple[FittedSpectrum, ...]]:
    """The whole band, and close-ups on one scale, so that their widths can be compared."""
    band = _unfolded(means, beam)
    whole = _merged(band, MOST_POINTS, means)
    if beam is None:
        return whole, ()
    detected = [fit for fit in beam.fits if fit.band.is_detected]
    clearest = sorted(detected, key=lambda fit: -fit.band.evidence)[:2]
    widest = max(fit.band.width for fit in clearest)
    reach = max(_SHOWN_WIDTHS * widest / means.per_tune, _SHOWN_TUNE)
    close_ups = []
    for harmonic in sorted(fit.harmonic for fit in clearest):
        start, stop = np.searchsorted(band.harmonic, (harmonic - reach, harmonic + reach))
        close_ups.append(_merged(band.part(start, stop), CLOSE_UP_POINTS, means))
    return whole, tuple(close_ups)


def _model(means: Means, beam: Beam | None) -> DoubleRows:
    """(sides, bins): the fitted power ÷ floor."""
    model = np.ones_like(means.power)
    if beam is None:
        return model
    for fit in beam.fits:
        if fit.band.is_detected:
            rows = slice(None) if beam.is_folded else means.row_of(fit.band.side)
            model[rows, fit.scored.window] = fit.scored.model
    return model


def _end_to_end(rows: DoubleRows, sides: range) -> Doubles:
    """In rising frequency. In an odd side, which holds a lower sideband, it falls with the tune."""
    return np.concatenate(
        [row[::-1] if side % 2 else row for side, row in zip(sides, rows, strict=True)]
    )


def _unfolded(means: Means, beam: Beam | None) -> _Unfolded:
    tunes = (np.arange(means.bins) + means.offset) / means.per_tune
    harmonics = np.array([(side + 1) // 2 + (-1) ** side * tunes for side in means.sides])
    return _Unfolded(
        harmonic=_end_to_end(harmonics, means.sides),
        power=_end_to_end(means.power, means.sides),
        samples=_end_to_end(means.samples, means.sides),
        model_power=_end_to_end(_model(means, beam) * means.samples, means.sides),
    )


def _merged(band: _Unfolded, most_points: int, means: Means) -> FittedSpectrum:
    """From the first to the last bin that is seen, in no more than so many points."""
    seen = np.flatnonzero(band.samples)
    if not len(seen):
        return FittedSpectrum()
    length = seen[-1] + 1 - seen[0]
    # Where the spectrum is coarser than the grid, most bins are empty.
    bins_per_point = max(math.ceil(length / most_points), math.ceil(means.blur.resolution / 2))
    shown = band.part(seen[0], seen[0] + length // bins_per_point * bins_per_point)
    sums = _Unfolded._make(_group_sums(values, bins_per_point) for values in shown)
    samples = np.where(sums.samples > 0, sums.samples, np.nan)
    return FittedSpectrum(
        harmonic=sums.harmonic / bins_per_point,
        power=sums.power / samples,
        model=sums.model_power / samples,
    )


def _group_sums(values: Doubles, size: int) -> Doubles:
    return np.sum([values[k::size] for k in range(size)], axis=0)
