"""Look for the satellites of a bunched beam's sideband, with boxes. Lengths are in bins."""

import math
from typing import NamedTuple

from estimators.sideband.boxes import best_peak, stretch
from estimators.sideband.shape import CENTRE, Blur, whole_width
from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel

_LEAST_SPACING_SAMPLES = 2.5  # spectrum bins; the window merges satellites that are closer
_LEAST_SPACING_BINS = 3.0  # grid bins, so that a satellite and a valley each have their own
_LARGEST_SPACING_TUNE = 0.03  # the highest synchrotron tune that is looked for
_SEARCHED_SATELLITES = 4  # on either side
_SPACING_RATIO = 1 + 1 / 64  # between trials, so that the last satellite moves by 1/16 of a spacing
_BOX_SHARE = 0.25  # of the spacing: the box that measures a satellite, or a valley
_LOPSIDED = 6.0  # both wings ÷ the weaker: that may be faint, but a lone neighbour is no satellite
_COMB_SIGMAS = 3.7  # noise reaches this once in 30 searches over the spacing
_LINE_BINS = 1.5  # the main lobe of a line, in spectrum bins
_HIDDEN = 0.4  # of the usual samples; with fewer, a line was taken out
_HIDDEN_REACH_TUNE = 0.016  # how far from the Gaussian such a line is looked for, at least
_LEAST_POWER = 1e-3  # of the floor, so that an empty box has a logarithm


class Comb(NamedTuple):
    """Evenly spaced peaks."""

    anchor: float
    """The place of one of them."""
    spacing: float
    sigmas: float
    """How far they stand out of the valleys between them."""


@kernel
def find_comb(sums: Doubles, gaussian: Doubles, blur: Blur) -> Comb:
    """The clearest comb around a fitted Gaussian. Its spacing is 0 if noise might give as much."""
    length = max(_LINE_BINS * blur.resolution, 2.0)
    width = whole_width(gaussian, blur)
    anchor = best_peak(sums, gaussian[CENTRE], width + length, (length, length / _BOX_SHARE))
    best = _comb_through(sums, anchor, blur)
    reach = max(2 * width, _HIDDEN_REACH_TUNE * 2 * sums.shape[1])
    hidden = _hidden_line(sums, gaussian[CENTRE], reach, length)
    if not math.isnan(hidden):  # a central line can be as steady as a tone
        other = _comb_through(sums, hidden, blur)
        if other.sigmas > best.sigmas:
            best = other
    if best.sigmas > _COMB_SIGMAS:
        return best
    return Comb(anchor=best.anchor, spacing=0.0, sigmas=best.sigmas)


@kernel
def contrast(sums: Doubles, place: float, spacing: float) -> float:
    """In standard deviations, how far a satellite stands above the higher valley beside it."""
    length = max(_BOX_SHARE * spacing, 1.0)
    satellite = stretch(sums, place, length)
    left = stretch(sums, place - spacing / 2, length)
    right = stretch(sums, place + spacing / 2, length)
    valley = left if left.height > right.height else right
    rise = math.log(max(1 + satellite.height, _LEAST_POWER) / (1 + max(valley.height, 0.0)))
    return rise / math.sqrt(1 / satellite.samples + 1 / valley.samples)


@kernel
def _comb_through(sums: Doubles, anchor: float, blur: Blur) -> Comb:
    """The comb whose peaks stand most clearly on both sides of `anchor`."""
    spacing = max(_LEAST_SPACING_SAMPLES * blur.resolution, _LEAST_SPACING_BINS)
    largest = _LARGEST_SPACING_TUNE * 2 * sums.shape[1]
    best = Comb(anchor=anchor, spacing=spacing, sigmas=0.0)
    while spacing < largest:
        below = 0.0
        above = 0.0
        for m in range(1, _SEARCHED_SATELLITES + 1):
            below += contrast(sums, anchor - m * spacing, spacing)
            above += contrast(sums, anchor + m * spacing, spacing)
            if below + above < 0:
                break
            sigmas = min(below + above, _LOPSIDED * min(below, above)) / math.sqrt(2 * m)
            if sigmas > best.sigmas:
                best = Comb(anchor=anchor, spacing=spacing, sigmas=sigmas)
        spacing *= _SPACING_RATIO
    return best


@kernel
def _hidden_line(sums: Doubles, centre: float, span: float, length: float) -> float:
    """Where, within `span` of `centre`, a line has been taken out all along; or NaN."""
    usual_samples = stretch(sums, centre, 2 * span).samples / (2 * span) * length
    sum_of_places = 0.0
    count = 0
    for k in range(int(centre - span), int(centre + span) + 1):
        if stretch(sums, float(k), length).samples < _HIDDEN * usual_samples:
            sum_of_places += k
            count += 1
    return sum_of_places / count if count else math.nan
