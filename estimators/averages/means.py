"""An interval's sums as one spectrum for each side. Lengths are in bins of the sides' grid."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from estimators.averages.intervals import QUARTERS, Interval
from estimators.averages.search import find_peak
from estimators.beam.shape import Blur
from preprocessing.arrays import Doubles, Floats
from preprocessing.periodogram import tukey_window
from preprocessing.spectrum import MAX_SIDES

_BINNING_VARIANCE, _ROUNDING_VARIANCE = 1 / 6, 1 / 12  # of soft binning, and of a whole shift
_MOVING = 4.0  # the track's variance ÷ its own noise, from which the tune is taken to move
_FEWEST_TRACKED, _TRUSTED = 0.3, 0.8  # of the frames
_SKIRT_BINS, _STEPS_PER_BIN = 20, 16  # of the spectrum; the window's skirt ends before that


class Means(NamedTuple):
    sides: range
    x: Doubles
    """A row for each side: the sum of power ÷ floor."""
    w: Doubles
    """Its samples. Setting it to 0 hides a bin."""
    blur: Blur
    skirt: Doubles
    """What the window spreads beyond its main lobe, as a kernel that sums to 1."""
    quarters: Floats | None
    """x and w of each quarter by side modulo MAX_SIDES; None if the frames were aligned."""
    offset: float = 0.0
    """To be added to a place, for the interval's mean tune."""
    track_sigma: float = 0.0
    """The noise of the track that the frames were aligned on."""
    motion: float = 0.0
    """The RMS of that track about its mean."""

    @property
    def per_tune(self) -> int:
        return 2 * self.x.shape[1]


@cache
def _window(taper: float) -> tuple[float, Doubles, Doubles]:
    """A line's spectrum: the variance of its main lobe, and its skirt's places and shares."""
    length = 1024
    power = abs(np.fft.rfft(tukey_window(length, taper), length * _STEPS_PER_BIN)) ** 2
    power = power[: _SKIRT_BINS * _STEPS_PER_BIN]
    power[0] /= 2
    places, null = np.arange(len(power)) / _STEPS_PER_BIN, np.argmax(np.diff(power[1:]) > 0) + 1
    variance = float(np.average(places[:null] ** 2, weights=power[:null]))
    return variance, places[null:], power[null:] / (2 * power.sum())


def _skirt(places: Doubles, shares: Doubles) -> Doubles:
    side = np.bincount(np.rint(places).astype(int), shares)
    return np.concatenate((side[:0:-1], [1 - 2 * side[1:].sum()], side[1:]))


def _sharpness(x: Doubles, w: Doubles) -> float:
    return find_peak(x.sum(axis=0), w.sum(axis=0)).evidence


def means_of(interval: Interval, taper: float) -> Means:
    """Frames are aligned on the track only if that is seen to move, and is OK or proves sharper.

    A standing or faint beam therefore needs no track at all.
    """
    totals = interval.totals
    sides = range(totals.first_side, min(totals.stop_side, totals.first_side + MAX_SIDES))
    rows, bins = [side % MAX_SIDES for side in sides], interval.sums.shape[-1]
    resolution = totals.resolution / interval.frames * 2 * bins
    sweep = math.sqrt(12 * totals.smear_square / interval.frames) * 2 * bins
    lobe_variance, places, shares = _window(taper)
    blur = Blur(lobe_variance * resolution**2 + _BINNING_VARIANCE, sweep, resolution)
    quarters = interval.sums[:QUARTERS]
    x, w = quarters[:, :, rows].sum(axis=0, dtype=float)
    standing = Means(sides, x, w, blur, _skirt(places * resolution, shares), quarters)
    tracked = totals.tracked
    if tracked < max(_FEWEST_TRACKED * interval.frames, 2):
        return standing
    shift, noise = (totals.shift / tracked, totals.sigma_square / tracked + _ROUNDING_VARIANCE)
    variance = totals.shift_square / tracked - shift**2
    if variance < _MOVING * noise:
        return standing
    x, w = moved = np.roll(interval.sums[QUARTERS][:, rows], round(shift), axis=-1).astype(float)
    moved[..., : max(round(shift), 0)] = moved[..., bins + min(round(shift), 0) :] = 0
    is_trusted = interval.ok > _TRUSTED * interval.frames
    if not is_trusted and _sharpness(x, w) < _sharpness(standing.x, standing.w):
        return standing
    sweep = math.hypot(sweep, math.sqrt(totals.step_square / tracked))
    return standing._replace(
        x=x,
        w=w,
        blur=Blur(blur.variance + _ROUNDING_VARIANCE, sweep, resolution),
        quarters=None,
        offset=shift - round(shift),
        track_sigma=math.sqrt(noise),
        motion=math.sqrt(variance),
    )
