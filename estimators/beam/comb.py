"""Find and fit the satellites of a bunched beam's sideband. Lengths are in bins."""

import math

import numpy as np

from estimators.beam.boxes import best_peak, stretch
from estimators.beam.climb import ALL_ROUNDS, MOST_SATELLITES, RESOLVED, climb, score
from estimators.beam.shape import (
    AREA,
    CENTRAL,
    CENTRE,
    PARAMETERS,
    SPACING,
    Blur,
    clean_floor,
    peak_height,
    resolved_spacing,
    satellite_shares,
    whole_width,
)
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import kernel

# The search. Its least spacing is the larger of so many spectrum bins and so many grid bins.
_LEAST_SPACING, _LARGEST_SPACING_TUNE = (2.5, 3.0), 0.03
_SEARCHED_SATELLITES, _SPACING_RATIO = 4, 1 + 1 / 64  # the last one moves by 1/16 of a spacing
_TOOTH_SHARE = 0.25  # of the spacing: the box that measures a satellite, or a valley
_LOPSIDED = 6.0  # one wing may be the comb's faint end, but a lone neighbour is no satellite
_COMB_SIGMAS = 3.7  # noise reaches this once in 30 searches over the spacing
_LINE_BINS = 1.5  # the main lobe of a line, in spectrum bins
_HIDDEN, _HIDDEN_REACH_TUNE = 0.4, 0.016  # with less of the usual weight, a line was taken out
# The fit's start: RMS widths, and the two widths of a satellite, all in spacings.
_FIRST_WIDTHS, _FIRST_CORE, _FIRST_GROWTH = (0.3, 0.6, 1.2, 2.4, 4.8, 9.6), 1 / 12, 1 / 40
_FIRST_ROUNDS, _FAINTEST = 3, 1e-3
_SAME_SPACING = 0.05  # relative
_COMB_RANGE = 100.0  # further below their peaks, satellites are not Gaussian
# What a comb must gain over a Gaussian.
_COMB_GAIN, _KEPT_COMB_GAIN = 12.0, 3.0  # log likelihoods: the price of a search, and of a fit
_SPECKLE_GAIN = 0.002  # of the evidence: what a comb gains on a strong beam's lasting speckle
_WING_SHARE, _WING_SIGMAS = 0.5, 1.0  # of the fitted power on one side, and its contrast


@kernel
def _contrast(sums: Doubles, tooth: float, spacing: float) -> float:
    """In standard deviations, how far a satellite stands above the higher valley beside it."""
    length = max(_TOOTH_SHARE * spacing, 1.0)
    height, samples = stretch(sums, tooth, length)
    left = stretch(sums, tooth - spacing / 2, length)
    right = stretch(sums, tooth + spacing / 2, length)
    valley, valley_samples = left if left[0] > right[0] else right
    rise = math.log(max(1 + height, _FAINTEST) / (1 + max(valley, 0.0)))
    return rise / math.sqrt(1 / samples + 1 / valley_samples)


@kernel
def _find_spacing(sums: Doubles, anchor: float, blur: Blur) -> tuple[float, float]:
    """The spacing at which peaks stand on both sides of `anchor`, and their significance."""
    spacing = max(_LEAST_SPACING[0] * blur.resolution, _LEAST_SPACING[1])
    largest = _LARGEST_SPACING_TUNE * 2 * sums.shape[1]
    best, significance = spacing, 0.0
    while spacing < largest:
        below = above = 0.0
        for m in range(1, _SEARCHED_SATELLITES + 1):
            below += _contrast(sums, anchor - m * spacing, spacing)
            above += _contrast(sums, anchor + m * spacing, spacing)
            if below + above < 0:
                break
            both = min(below + above, _LOPSIDED * min(below, above)) / math.sqrt(2 * m)
            if both > significance:
                best, significance = spacing, both
        spacing *= _SPACING_RATIO
    return best, significance


@kernel
def _hidden_line(sums: Doubles, centre: float, span: float, length: float) -> float:
    """Where a line has been taken out all along, or NaN."""
    usual = stretch(sums, centre, 2 * span)[1] / (2 * span) * length
    moment = count = 0.0
    for k in range(int(centre - span), int(centre + span) + 1):
        if stretch(sums, float(k), length)[1] < _HIDDEN * usual:
            moment, count = moment + k, count + 1
    return moment / count if count else math.nan


@kernel
def _find_comb(sums: Doubles, gaussian: Doubles, blur: Blur) -> tuple[float, float]:
    """One satellite's place, and the spacing, which is 0 if there is no sign of a comb."""
    length, width = max(_LINE_BINS * blur.resolution, 2.0), whole_width(gaussian, blur)
    anchor = best_peak(sums, gaussian[CENTRE], width + length, (length, length / _TOOTH_SHARE))
    spacing, significance = _find_spacing(sums, anchor, blur)
    reach = max(2 * width, _HIDDEN_REACH_TUNE * 2 * sums.shape[1])
    hidden = _hidden_line(sums, gaussian[CENTRE], reach, length)
    if not math.isnan(hidden):  # a central line can be as steady as a tone
        its_spacing, its_significance = _find_spacing(sums, hidden, blur)
        if its_significance > significance:
            anchor, spacing, significance = hidden, its_spacing, its_significance
    return anchor, spacing if significance > _COMB_SIGMAS else 0.0


@kernel
def _first_comb(
    x: Floats, w: Floats, sums: Doubles, blur: Blur, anchor: float, spacing: float
) -> Doubles:
    area, growth = _FAINTEST, _FIRST_GROWTH * spacing
    core = min(max(_FIRST_CORE * spacing, blur.resolution / 2), RESOLVED * spacing - growth)
    for m in (-1, 0, 1):
        area = max(area, stretch(sums, anchor + m * spacing, spacing / 2)[0] * spacing / 2)
    comb, best = np.zeros(PARAMETERS), -math.inf
    for width in _FIRST_WIDTHS:
        trial = np.array([1.0, anchor, width * spacing, spacing, core, growth, 1.0])
        trial[AREA] = area / satellite_shares(trial)[0]
        its_score = score(x, w, trial, blur, 1 + area / core / _COMB_RANGE)
        if its_score > best:
            comb, best = trial, its_score
    return comb


@kernel
def _hop(x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float) -> tuple[Doubles, float]:
    """Centre a comb on the satellite that suits it best, and give its lead over the next best."""
    here, lead = score(x, w, shape, blur, floor), math.inf
    for direction in (-1, 1):
        for _ in range(int(MOST_SATELLITES)):
            trial = shape.copy()
            trial[CENTRE], trial[CENTRAL] = shape[CENTRE] + direction * shape[SPACING], 1.0
            trial = climb(x, w, trial, blur, floor, 1)
            gain = score(x, w, trial, blur, floor) - here
            if gain <= 0:
                lead = min(lead, -gain)
                break
            shape, here, lead = trial, here + gain, gain
    return shape, lead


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
def fit_comb(
    x: Floats, w: Floats, sums: Doubles, gaussian: Doubles, known: Doubles, blur: Blur
) -> tuple[Doubles, float]:
    """A comb and its centre's lead if that fits clearly better, else the Gaussian."""
    anchor, spacing = _find_comb(sums, gaussian, blur)
    is_other = spacing > 0 and abs(spacing - known[SPACING]) > _SAME_SPACING * spacing
    if not (is_other or known[SPACING]):
        return gaussian, math.inf
    comb = _first_comb(x, w, sums, blur, anchor, spacing) if is_other else known
    floor = max(clean_floor(gaussian, blur), 1 + peak_height(comb, blur) / _COMB_RANGE)
    comb = climb(x, w, comb, blur, floor, _FIRST_ROUNDS if is_other else 1)
    if is_other and known[SPACING]:
        known = climb(x, w, known, blur, floor, 1)
        if score(x, w, known, blur, floor) > score(x, w, comb, blur, floor):
            comb = known
    comb, lead = _hop(x, w, comb, blur, floor)
    comb = climb(x, w, comb, blur, floor, ALL_ROUNDS)
    smooth = score(x, w, gaussian, blur, floor)
    needed = (_KEPT_COMB_GAIN if known[SPACING] else _COMB_GAIN) + _SPECKLE_GAIN * abs(smooth)
    is_better = score(x, w, comb, blur, floor) > smooth + needed
    if is_better and resolved_spacing(comb, blur) and _has_both_wings(sums, comb):
        return comb, lead
    return gaussian, math.inf
