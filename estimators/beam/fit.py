"""Fit one sideband's shape to a mean spectrum: a Gaussian, or a comb where satellites show.

The search starts afresh each time; only a comb that was found before is tried again.
`x` and `w` are sums of power ÷ floor and of samples, and lengths are in bins.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.shape import (
    AREA,
    CENTRAL,
    CENTRE,
    CORE,
    GROWTH,
    PARAMETERS,
    SPACING,
    WIDTH,
    Blur,
    clean_floor,
    finest_width,
    likelihood,
    peak_height,
    residual,
    resolved_spacing,
    satellite_shares,
    whole_width,
)
from preprocessing.jit import kernel
from preprocessing.spectrum import Doubles, Floats

WIDEST_TUNE = 0.05
"""RMS; the widest sidebands met are those of the LHC's 4.8 GHz pickup."""
TYPICAL_WIDTH_TUNE = 2.2e-3
"""The middle of 0.5e-3 to 1e-2, toward which a faint sideband's width is drawn."""
CORE_RANGE = 3.0
"""Fitted down to a third of its peak, a sideband does not stretch over a neighbour."""
_LARGEST_SPACING_TUNE = 0.03
_NARROWEST = 0.2  # spectrum bins; the window hides anything narrower
_WIDTH_PRIOR, _CENTRAL_PRIOR = 1.2, 0.5  # standard deviations of their logs
_FILLED_SHARE = 0.12  # of the mean; a Gaussian has as much in the ends of a box of ±3 sigma
_FEWEST_SAMPLES = 0.01
_STEP_SCALES = (1.0, 1.0, 0.5, 0.5, 0.25)
_RESOLVED = 0.28  # the widest satellite ÷ the spacing that leaves valleys at half the peaks
_LARGEST_GROWTH = 0.15  # of the spacing: the spread of the synchrotron tune in a full bucket
_COMB_SIGMAS = 3.7  # noise reaches this once in 30 searches over the spacing
_COMB_GAIN, _KEPT_COMB_GAIN = 12.0, 3.0  # log likelihoods: the price of a search, and of a fit
_SPECKLE_GAIN = 0.002  # of the evidence: what a comb gains on a strong beam's lasting speckle
_WING_SHARE, _WING_SIGMAS = 0.5, 1.0  # of the fitted power on one side, and its contrast
_SAME_SPACING = 0.05
_COMB_RANGE = 100.0  # further below their peaks, satellites are not Gaussian
_SEARCHED_SATELLITES, _MOST_SATELLITES = 4, 20.0
_HIDDEN = 0.4  # of the weight around; less, and a line has been taken out there
_TEMPER = 0.25  # a satellite's power changes slowly, so a strong one's frames count for less


class Fit(NamedTuple):
    """What is known of a fitted shape."""

    evidence: float
    """Log-likelihood ratio against noise alone."""
    area_sigma: float
    centre_sigma: float
    doubt: float
    """The chance that a comb's centre is a satellite."""
    is_whole: bool
    """It is seen on both flanks."""


@kernel
def running_sums(x: Floats, w: Floats) -> Doubles:
    sums = np.zeros((2, len(x) + 1))
    for k in range(len(x)):
        sums[0, k + 1], sums[1, k + 1] = sums[0, k] + (x[k] - w[k]), sums[1, k] + w[k]
    return sums


@kernel
def stretch(sums: Doubles, centre: float, length: float) -> tuple[float, float]:
    """The mean height above the floor of `length` bins, and their samples."""
    last = sums.shape[1] - 1
    first = min(max(math.floor(centre - length / 2 + 1), 0), last)
    stop = min(max(math.floor(centre + length / 2 + 1), 0), last)
    samples = sums[1, stop] - sums[1, first] + 1e-6
    return (sums[0, stop] - sums[0, first]) / samples, samples


@kernel
def _evidence(height: float, samples: float) -> float:
    return samples * (height - math.log1p(height)) if height > 0 else 0.0


@kernel
def _is_filled(sums: Doubles, centre: float, third: float) -> bool:
    """Whether half of a box is seen, with power in each sixth, which two peaks do not have."""
    least, seen = _FILLED_SHARE * stretch(sums, centre, 3 * third)[0], 0
    for sixth in range(6):
        height, samples = stretch(sums, centre + (sixth - 2.5) * third / 2, third / 2)
        if height + 1 / math.sqrt(samples) < least and samples > _FEWEST_SAMPLES:
            return False
        seen += samples > _FEWEST_SAMPLES
    return seen >= 3


@kernel
def _first_gaussian(sums: Doubles, blur: Blur, origin: float) -> Doubles:
    """The box at `origin` with the most evidence, of those with power throughout."""
    shape, best, bins = np.zeros(PARAMETERS), -1.0, sums.shape[1] - 1
    third = max(blur.resolution, 1.0)
    while third < 1.5 * WIDEST_TUNE * 2 * bins:
        for centre in (origin, origin - third / 2, origin + third / 2):
            height, samples = stretch(sums, centre, 3 * third)
            if _evidence(height, samples) > best and (best < 0 or _is_filled(sums, centre, third)):
                best = _evidence(height, samples)
                shape[AREA], shape[CENTRE] = (
                    max(height, 1 / math.sqrt(samples + 1)) * 3 * third,
                    centre,
                )
                shape[WIDTH] = math.sqrt(max(third**2 / 2 - blur.sweep**2 / 12, third**2 / 16))
        third *= 1.5
    return shape


@kernel
def best_peak(
    sums: Doubles, centre: float, span: float, lengths: tuple[float, float]
) -> tuple[float, float]:
    """Where, within `span` of `centre`, a box stands out of the noise most, and its evidence."""
    place, best, evidence, length = centre, 0.0, 0.0, lengths[0]
    while length <= lengths[1]:
        step = max(length / 3, 1.0)
        for index in range(-int(span / step), int(span / step) + 1):
            height, samples = stretch(sums, centre + index * step, length)
            if height * math.sqrt(samples) > best:
                place, best = centre + index * step, height * math.sqrt(samples)
                evidence = _evidence(height, samples)
        length *= 2
    return place, evidence


@kernel
def _score(x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float) -> float:
    """The log posterior; a shape outside the model's limits has none."""
    widest, spacing = WIDEST_TUNE * 2 * len(x), shape[SPACING]
    is_allowed = (
        shape[WIDTH] < 1.3 * widest
        and shape[CORE if spacing else WIDTH] > _NARROWEST * blur.resolution
    )
    if spacing:
        is_allowed &= (
            shape[CORE] < _RESOLVED * spacing and shape[GROWTH] < _LARGEST_GROWTH * spacing
        )
        is_allowed &= shape[WIDTH] < _MOST_SATELLITES * spacing
    if not is_allowed:
        return -1e30
    unusual = math.log(shape[WIDTH] / (TYPICAL_WIDTH_TUNE * 2 * len(x))) / _WIDTH_PRIOR
    central = math.log(shape[CENTRAL]) / _CENTRAL_PRIOR if spacing else 0.0
    return likelihood(x, w, shape, blur, floor) - (unusual**2 + central**2) / 2


@kernel
def _moved(shape: Doubles, index: int, steps: float, blur: Blur) -> Doubles:
    """A step changes the sideband by about a quarter."""
    moved, finest = shape.copy(), finest_width(shape, blur)
    if index == CENTRE:
        moved[index] += steps * finest / 2
    elif index == SPACING:
        moved[index] += steps * finest / (2 + 2 * shape[WIDTH] / shape[SPACING])
    else:
        moved[index] *= math.exp(steps * (0.25 if index <= WIDTH else 0.5))
    return moved


@kernel
def _climb(x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float, rounds: int) -> Doubles:
    """Along each parameter in turn, to the top of the parabola through three trials."""
    here = _score(x, w, shape, blur, floor)
    for turn in range(rounds):
        scale = _STEP_SCALES[turn]
        for index in range(PARAMETERS if shape[SPACING] else SPACING):
            back = _score(x, w, _moved(shape, index, -scale, blur), blur, floor)
            ahead = _score(x, w, _moved(shape, index, scale, blur), blur, floor)
            top = min(max((ahead - back) / max(2 * (2 * here - back - ahead), 1e-9), -3.0), 3.0)
            steps, at_top = 0.0, _score(x, w, _moved(shape, index, top * scale, blur), blur, floor)
            for trial, score in ((-1.0, back), (1.0, ahead), (top, at_top)):
                if score > here:
                    steps, here = trial, score
            shape = _moved(shape, index, steps * scale, blur)
    return shape


@kernel
def _contrast(sums: Doubles, tooth: float, spacing: float) -> float:
    """In standard deviations, how far a satellite stands above the higher valley beside it."""
    length = max(spacing / 4, 1.0)
    height, samples = stretch(sums, tooth, length)
    left, right = (
        stretch(sums, tooth - spacing / 2, length),
        stretch(sums, tooth + spacing / 2, length),
    )
    valley, valley_samples = left if left[0] > right[0] else right
    rise = math.log(max(1 + height, 1e-3) / (1 + max(valley, 0.0)))
    return rise / math.sqrt(1 / samples + 1 / valley_samples)


@kernel
def _find_spacing(sums: Doubles, anchor: float, blur: Blur) -> tuple[float, float]:
    """The spacing at which peaks stand on both sides of `anchor`, and their significance."""
    spacing, largest = max(2.5 * blur.resolution, 3.0), _LARGEST_SPACING_TUNE * 2 * sums.shape[1]
    best, significance = spacing, 0.0
    while spacing < largest:
        below = above = 0.0
        for m in range(1, _SEARCHED_SATELLITES + 1):
            below += _contrast(sums, anchor - m * spacing, spacing)
            above += _contrast(sums, anchor + m * spacing, spacing)
            if below + above < 0:
                break
            # One side may be the comb's faint end, but a lone neighbour is no satellite.
            both = min(below + above, 6 * min(below, above)) / math.sqrt(2 * m)
            if both > significance:
                best, significance = spacing, both
        spacing *= 1 + 1 / (16 * _SEARCHED_SATELLITES)
    return best, significance


@kernel
def _hidden_line(sums: Doubles, centre: float, span: float, length: float) -> float:
    """Where a line has been taken out all along, or NaN."""
    usual = stretch(sums, centre, 4 * span)[1] / (4 * span) * length
    moment = count = 0.0
    for k in range(int(centre - span), int(centre + span) + 1):
        if stretch(sums, float(k), length)[1] < _HIDDEN * usual:
            moment, count = moment + k, count + 1
    return moment / count if count else math.nan


@kernel
def _hop(x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float) -> tuple[Doubles, float]:
    """Centre a comb on the satellite that suits it best, and give its lead over the next best."""
    here, lead = _score(x, w, shape, blur, floor), math.inf
    for direction in (-1, 1):
        for _ in range(int(_MOST_SATELLITES)):
            trial = shape.copy()
            trial[CENTRE], trial[CENTRAL] = shape[CENTRE] + direction * shape[SPACING], 1.0
            trial = _climb(x, w, trial, blur, floor, 1)
            gain = _score(x, w, trial, blur, floor) - here
            if gain <= 0:
                lead = min(lead, -gain)
                break
            shape, here, lead = trial, here + gain, gain
    return shape, lead


@kernel
def _find_comb(sums: Doubles, gaussian: Doubles, blur: Blur) -> tuple[float, float]:
    """One satellite's place, and the spacing, which is 0 if there is no sign of a comb."""
    length, width = max(1.5 * blur.resolution, 2.0), whole_width(gaussian, blur)
    anchor = best_peak(sums, gaussian[CENTRE], width + length, (length, 4 * length))[0]
    spacing, significance = _find_spacing(sums, anchor, blur)
    hidden = _hidden_line(sums, gaussian[CENTRE], max(2 * width, sums.shape[1] / 32), length)
    if not math.isnan(hidden):  # a central line can be as steady as a tone
        its_spacing, its_significance = _find_spacing(sums, hidden, blur)
        if its_significance > significance:
            anchor, spacing, significance = hidden, its_spacing, its_significance
    return anchor, spacing if significance > _COMB_SIGMAS else 0.0


@kernel
def _first_comb(
    x: Floats, w: Floats, sums: Doubles, blur: Blur, anchor: float, spacing: float
) -> Doubles:
    area, core = 1e-3, min(max(spacing / 12, blur.resolution / 2), 0.9 * _RESOLVED * spacing)
    for m in (-1, 0, 1):
        area = max(area, stretch(sums, anchor + m * spacing, spacing / 2)[0] * spacing / 2)
    comb, best = np.zeros(PARAMETERS), -math.inf
    for satellites in (0.3, 0.6, 1.2, 2.4, 4.8, 9.6):
        trial = np.array([1.0, anchor, satellites * spacing, spacing, core, spacing / 40, 1.0])
        trial[AREA] = area / satellite_shares(trial)[0]
        score = _score(x, w, trial, blur, 1 + area / core / _COMB_RANGE)
        if score > best:
            comb, best = trial, score
    return comb


@kernel
def _has_both_wings(sums: Doubles, comb: Doubles) -> bool:
    """Satellites come in pairs. A mere neighbour raises a comb's likelihood too."""
    shares, spacing = satellite_shares(comb), comb[SPACING]
    for direction in (-1, 1):
        contrast = seen = expected = variance = norm = 1e-12
        for m in range(1, len(shares)):
            tooth = comb[CENTRE] + direction * m * spacing
            height, samples = stretch(sums, tooth, spacing)
            contrast += shares[m] * _contrast(sums, tooth, spacing)
            norm += shares[m] ** 2 * (samples > 1)
            seen += shares[m] * height * samples
            expected += shares[m] ** 2 * comb[AREA] / spacing * samples
            variance += shares[m] ** 2 * samples
        is_missing = seen + 2 * math.sqrt(variance) < _WING_SHARE * expected
        if is_missing or contrast < _WING_SIGMAS * math.sqrt(norm - 1e-12):
            return False
    return True


@kernel
def _fit_comb(
    x: Floats, w: Floats, sums: Doubles, gaussian: Doubles, known: Doubles, blur: Blur
) -> tuple[Doubles, float]:
    """A comb and its centre's lead if that fits clearly better, else the Gaussian."""
    anchor, spacing = _find_comb(sums, gaussian, blur)
    is_other = spacing > 0 and abs(spacing - known[SPACING]) > _SAME_SPACING * spacing
    if not (is_other or known[SPACING]):
        return gaussian, math.inf
    comb = _first_comb(x, w, sums, blur, anchor, spacing) if is_other else known
    floor = max(clean_floor(gaussian, blur), 1 + peak_height(comb, blur) / _COMB_RANGE)
    comb = _climb(x, w, comb, blur, floor, 3 if is_other else 1)
    if is_other and known[SPACING]:
        known = _climb(x, w, known, blur, floor, 1)
        if _score(x, w, known, blur, floor) > _score(x, w, comb, blur, floor):
            comb = known
    comb, lead = _hop(x, w, comb, blur, floor)
    comb = _climb(x, w, comb, blur, floor, len(_STEP_SCALES))
    smooth = _score(x, w, gaussian, blur, floor)
    needed = (_KEPT_COMB_GAIN if known[SPACING] else _COMB_GAIN) + _SPECKLE_GAIN * abs(smooth)
    is_better = _score(x, w, comb, blur, floor) > smooth + needed
    if is_better and resolved_spacing(comb, blur) and _has_both_wings(sums, comb):
        return comb, lead
    return gaussian, math.inf


@kernel
def fit_sideband(
    x: Floats, w: Floats, sums: Doubles, blur: Blur, origin: float, before: Doubles
) -> tuple[Doubles, Fit]:
    """The sideband at or around `origin`, where its shape was `before`."""
    shape = _first_gaussian(sums, blur, origin)
    floor = 1 + peak_height(shape, blur) / CORE_RANGE
    gaussian, known = _climb(x, w, shape, blur, floor, len(_STEP_SCALES)), before.copy()
    known[CENTRE] = origin
    shape, lead = _fit_comb(x, w, sums, gaussian, known, blur)
    floor = 1 + peak_height(shape, blur) / CORE_RANGE
    errors = residual(x, w, shape, blur, floor, shape[CENTRE])
    doubt = math.exp(-lead * (_TEMPER + (1 - _TEMPER) / (1 + peak_height(shape, blur))))
    width = max(whole_width(shape, blur), blur.resolution)
    left = stretch(sums, shape[CENTRE] - 2 * width, 2 * width)[1]
    right = stretch(sums, shape[CENTRE] + 2 * width, 2 * width)[1]
    is_whole = min(left, right) > 0.6 * max(left, right, 1.0)
    return shape, Fit(
        likelihood(x, w, shape, blur, clean_floor(shape, blur)),
        errors.area_sigma * shape[AREA],
        math.hypot(errors.position_sigma, shape[SPACING] * math.sqrt(doubt)),
        doubt,
        is_whole,
    )
