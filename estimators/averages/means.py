"""An interval's sums as one spectrum for each side. Lengths are in bins of the sides' grid."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from estimators.averages.intervals import Interval
from estimators.averages.search import find_peak
from estimators.sideband.shape import Blur
from preprocessing.arrays import DoubleRows, Doubles, FloatRows
from preprocessing.periodogram import tukey_window
from preprocessing.spectrum import MAX_SIDES

_BINNING_VARIANCE = 1 / 6  # bins², that soft binning adds
_ROUNDING_VARIANCE = 1 / 12  # bins², that a shift by whole bins adds
_MOVING = 4.0  # the track's variance ÷ its own noise, from which the tune is taken to move
_FEWEST_TRACKED = 0.3  # share of the frames; with fewer, none is aligned
_TRUSTED = 0.8  # share of OK frames, from which the aligned spectrum need not prove sharper
_SKIRT_BINS = 20  # of the spectrum; the window's skirt ends before that
_STEPS_PER_BIN = 16  # in which the window's spectrum is computed


class Means(NamedTuple):
    """An interval's spectrum, and how it is blurred."""

    sides: range
    power: DoubleRows
    """(sides, bins): the sum of power ÷ floor."""
    samples: DoubleRows
    """(sides, bins): the independent terms in that sum; 0 in a hidden bin."""
    blur: Blur
    skirt: Doubles
    """What the window spreads beyond its main lobe, as a kernel that sums to 1."""
    is_aligned: bool = False
    """Each frame was moved by its track before it was added."""
    offset: float = 0.0
    """To be added to a place, for the interval's mean tune."""
    track_sigma: float = 0.0
    """The noise of the track that the frames were aligned on."""
    motion: float = 0.0
    """The RMS of that track about its mean."""

    @property
    def bins(self) -> int:
        """Of one side."""
        return self.power.shape[1]

    @property
    def per_tune(self) -> int:
        """Bins in one unit of tune."""
        return 2 * self.bins

    def row_of(self, side: int) -> int:
        """Where `power` and `samples` have this side."""
        return side - self.sides.start


class _LineShape(NamedTuple):
    """The window's spectrum, in the spectrum's own bins."""

    lobe_variance: float
    skirt_places: Doubles
    """Beyond the main lobe, on one side."""
    skirt_shares: Doubles
    """Of the whole power, at each of those."""


@cache
def _line_shape(taper: float) -> _LineShape:
    length = 1024
    power = abs(np.fft.rfft(tukey_window(length, taper), length * _STEPS_PER_BIN)) ** 2
    power = power[: _SKIRT_BINS * _STEPS_PER_BIN]
    power[0] /= 2  # the other half belongs to the other side
    places = np.arange(len(power)) / _STEPS_PER_BIN
    first_null = np.argmax(np.diff(power[1:]) > 0) + 1
    return _LineShape(
        lobe_variance=float(np.average(places[:first_null] ** 2, weights=power[:first_null])),
        skirt_places=places[first_null:],
        skirt_shares=power[first_null:] / (2 * power.sum()),
    )


def _skirt(line: _LineShape, resolution: float) -> Doubles:
    side = np.bincount(np.rint(line.skirt_places * resolution).astype(int), line.skirt_shares)
    return np.concatenate((side[:0:-1], [1 - 2 * side[1:].sum()], side[1:]))


def _sharpness(means: Means) -> float:
    return find_peak(means.power.sum(axis=0), means.samples.sum(axis=0)).evidence


def _shifted(sums: FloatRows, shift: int) -> DoubleRows:
    """Each row moved up by so many bins, with zeros coming in."""
    moved = np.roll(sums, shift, axis=-1).astype(float)
    if shift >= 0:
        moved[:, :shift] = 0
    else:
        moved[:, shift:] = 0
    return moved


def _standing(interval: Interval, taper: float) -> Means:
    """The sum of all frames as they are."""
    totals = interval.totals
    sides = range(totals.first_side, min(totals.stop_side, totals.first_side + MAX_SIDES))
    rows = [side % MAX_SIDES for side in sides]
    per_tune = 2 * interval.quarter_power.shape[-1]
    resolution = totals.resolution / interval.frames * per_tune
    sweep = math.sqrt(12 * totals.smear_square / interval.frames) * per_tune
    line = _line_shape(taper)
    return Means(
        sides=sides,
        power=interval.quarter_power[:, rows].sum(axis=0, dtype=float),
        samples=interval.quarter_samples[:, rows].sum(axis=0, dtype=float),
        blur=Blur(line.lobe_variance * resolution**2 + _BINNING_VARIANCE, sweep, resolution),
        skirt=_skirt(line, resolution),
    )


def _aligned(interval: Interval, standing: Means) -> Means | None:
    """The sum of the tracked frames, each moved to the mean tune; None unless the track moves."""
    totals = interval.totals
    tracked = totals.tracked
    if tracked < max(_FEWEST_TRACKED * interval.frames, 2):
        return None
    shift = totals.shift / tracked
    variance = totals.shift_square / tracked - shift**2
    noise_variance = totals.sigma_square / tracked + _ROUNDING_VARIANCE
    if variance < _MOVING * noise_variance:
        return None
    rows = [side % MAX_SIDES for side in standing.sides]
    blur = standing.blur
    sweep = math.hypot(blur.sweep, math.sqrt(totals.step_square / tracked))
    return standing._replace(
        power=_shifted(interval.aligned_power[rows], round(shift)),
        samples=_shifted(interval.aligned_samples[rows], round(shift)),
        blur=Blur(blur.variance + _ROUNDING_VARIANCE, sweep, blur.resolution),
        is_aligned=True,
        offset=shift - round(shift),
        track_sigma=math.sqrt(noise_variance),
        motion=math.sqrt(variance),
    )


def means_of(interval: Interval, taper: float) -> Means:
    """Frames are aligned on the track only if that is seen to move, and is OK or proves sharper.

    A standing or faint beam therefore needs no track at all.
    """
    standing = _standing(interval, taper)
    aligned = _aligned(interval, standing)
    if aligned is None:
        return standing
    is_trusted = interval.ok > _TRUSTED * interval.frames
    if not is_trusted and _sharpness(aligned) < _sharpness(standing):
        return standing
    return aligned
