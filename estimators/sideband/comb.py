"""Fit the satellites of a bunched beam's sideband. Lengths are in bins.

A comb's `lead` is its log posterior less that of the best comb that is centred on another of its
satellites.
"""

import math

import numpy as np

from estimators.sideband.boxes import stretch
from estimators.sideband.climb import ALL_ROUNDS, MOST_SATELLITES, RESOLVED, climb, score
from estimators.sideband.comb_search import Comb, contrast, find_comb
from estimators.sideband.shape import (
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
    peak_height,
    resolved_spacing,
    satellite_shares,
)
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import kernel

# Where the fit starts.
_FIRST_WIDTHS = (0.3, 0.6, 1.2, 2.4, 4.8, 9.6)  # RMS, in spacings: the best of these
_FIRST_CORE = 1 / 12  # of the spacing, well within what is resolved
_FIRST_GROWTH = 1 / 40  # of the spacing, likewise
_LEAST_AREA = 1e-3  # the fit scales the area, and so cannot start from 0
_FIRST_ROUNDS = 3  # of the climb, enough to compare a new comb with the known one
_SAME_SPACING = 0.05  # relative; so close to the known comb, the search has only found it again
_COMB_RANGE = 100.0  # peak ÷ the level below which satellites are not Gaussian

# What a comb must show, to be preferred to a Gaussian.
_NEW_COMB_GAIN = 12.0  # log likelihood: the price of a search
_KNOWN_COMB_GAIN = 3.0  # log likelihood: the price of a fit
_SPECKLE_GAIN = 0.002  # of the evidence: what a comb gains on a strong beam's lasting speckle
_WING_SHARE = 0.5  # of the fitted power, which the satellites on either side must have
_WING_SIGMAS = 1.0  # their contrast, so that a smooth shoulder does not pass for them
_TINY = 1e-12  # starts the sums over a wing


@kernel
def fit_comb(
    x: Floats, w: Floats, sums: Doubles, gaussian: Doubles, known: Doubles, blur: Blur
) -> tuple[Doubles, float]:
    """A comb and its lead if that fits clearly better, else the Gaussian and an infinite lead.

    `known` is the shape from the fit before, which is tried again if it is a comb.
    """
    found = find_comb(sums, gaussian, blur)
    spacing_change = abs(found.spacing - known[SPACING])
    is_new = found.spacing > 0 and spacing_change > _SAME_SPACING * found.spacing
    if not (is_new or known[SPACING]):
        return gaussian, math.inf

    comb = _first_comb(x, w, sums, blur, found) if is_new else known
    floor = max(clean_floor(gaussian, blur), 1 + peak_height(comb, blur) / _COMB_RANGE)
    comb = climb(x, w, comb, blur, floor, _FIRST_ROUNDS if is_new else 1)
    if is_new and known[SPACING]:
        known = climb(x, w, known, blur, floor, 1)
        if score(x, w, known, blur, floor) > score(x, w, comb, blur, floor):
            comb = known
    comb, lead = _centre_on_best_satellite(x, w, comb, blur, floor)
    comb = climb(x, w, comb, blur, floor, ALL_ROUNDS)

    gaussian_score = score(x, w, gaussian, blur, floor)
    price = _KNOWN_COMB_GAIN if known[SPACING] else _NEW_COMB_GAIN
    needed = price + _SPECKLE_GAIN * abs(gaussian_score)
    is_better = score(x, w, comb, blur, floor) > gaussian_score + needed
    if is_better and resolved_spacing(comb, blur) and _has_both_wings(sums, comb):
        return comb, lead
    return gaussian, math.inf


@kernel
def _first_comb(x: Floats, w: Floats, sums: Doubles, blur: Blur, found: Comb) -> Doubles:
    """A shape to start the fit from."""
    spacing = found.spacing
    growth = _FIRST_GROWTH * spacing
    core = min(max(_FIRST_CORE * spacing, blur.resolution / 2), RESOLVED * spacing - growth)
    satellite_area = _LEAST_AREA
    for m in (-1, 0, 1):
        box = stretch(sums, found.anchor + m * spacing, spacing / 2)
        satellite_area = max(satellite_area, box.height * spacing / 2)
    floor = 1 + satellite_area / core / _COMB_RANGE

    best = np.zeros(PARAMETERS)
    best_score = -math.inf
    for width in _FIRST_WIDTHS:
        trial = np.zeros(PARAMETERS)
        trial[CENTRE] = found.anchor
        trial[WIDTH] = width * spacing
        trial[SPACING] = spacing
        trial[CORE] = core
        trial[GROWTH] = growth
        trial[CENTRAL] = 1.0
        trial[AREA] = satellite_area / satellite_shares(trial)[0]
        its_score = score(x, w, trial, blur, floor)
        if its_score > best_score:
            best = trial
            best_score = its_score
    return best


@kernel
def _centre_on_best_satellite(
    x: Floats, w: Floats, comb: Doubles, blur: Blur, floor: float
) -> tuple[Doubles, float]:
    """Move a comb by whole spacings for as long as that helps. Gives it, and its lead."""
    best_score = score(x, w, comb, blur, floor)
    lead = math.inf
    for direction in (-1, 1):
        for _ in range(int(MOST_SATELLITES)):
            trial = comb.copy()
            trial[CENTRE] += direction * comb[SPACING]
            trial[CENTRAL] = 1.0
            trial = climb(x, w, trial, blur, floor, 1)
            gain = score(x, w, trial, blur, floor) - best_score
            if gain <= 0:
                lead = min(lead, -gain)
                break
            comb = trial
            best_score += gain
            lead = gain
    return comb, lead


@kernel
def _has_both_wings(sums: Doubles, comb: Doubles) -> bool:
    """Satellites come in pairs. A mere neighbour raises a comb's likelihood too."""
    shares = satellite_shares(comb)
    spacing = comb[SPACING]
    for direction in (-1, 1):
        # Each is a sum over the wing's satellites, weighted by their shares.
        wing_contrast = _TINY
        contrast_variance = 0.0
        power = _TINY
        power_variance = _TINY
        expected_power = _TINY
        for m in range(1, len(shares)):
            place = comb[CENTRE] + direction * m * spacing
            box = stretch(sums, place, spacing)
            wing_contrast += shares[m] * contrast(sums, place, spacing)
            if box.samples > 1:
                contrast_variance += shares[m] ** 2
            power += shares[m] * box.height * box.samples
            power_variance += shares[m] ** 2 * box.samples
            expected_power += shares[m] ** 2 * comb[AREA] / spacing * box.samples
        is_missing = power + 2 * math.sqrt(power_variance) < _WING_SHARE * expected_power
        is_smooth = wing_contrast < _WING_SIGMAS * math.sqrt(contrast_variance)
        if is_missing or is_smooth:
            return False
    return True
