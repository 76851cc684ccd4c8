"""A sideband's RMS width, and what besides dp/p may have widened it. Lengths are in bins.

The shares of a width that no averaging removes are from tracked beams.
"""

import math

import numpy as np

from estimators.averages.beam import Beam, Fitted
from estimators.averages.means import Means
from estimators.averages.result import Measurement
from estimators.sideband.boxes import running_sums, stretch
from estimators.sideband.shape import CORE, SPACING, SWEEP_VARIANCE, WIDTH

_FITS = 0.04  # misfit; with less, the fitted width is the RMS width, and has less noise
_WIDTH_ERROR = 0.005  # of a fitted width
_MISFIT_ERROR = 0.5  # of a fitted width, for each unit of misfit
_MOMENT_ERROR = 0.015  # of a width from moments, for the tails that are lost in the floor
_TAIL_ERROR = 0.08  # of the same, for each unit of kurtosis above a Gaussian's
_FLOOR_ERROR = 1.0  # of the width, for each unit of that in tune: a wide sideband hides its floor
_SWEEP_ERROR = 0.3  # of the variance that motion within a frame adds

# The tune's spread with amplitude widens a coasting beam's sidebands as dp/p does.
_TUNE_SPREAD = 1.4e-4
_NARROW_TUNE = 5e-4  # RMS width; a sideband this narrow may be little else than that spread
_LARGE_TUNE_SPREAD = 3e-4  # what such a sideband is allowed
_MERGED_CORE = 0.2  # of the spacing; wider satellites may be no more than the humps of a shape

# Near the third-order resonance, a particle at the distance δ from it is drawn towards it by 6 δ r,
# where r is the power of its image at twice the tune ÷ that of its own line.
_THIRD = 1 / 3
_FARTHEST_RESONANCE_TUNE = 0.05  # further off, the image is not looked for
_SPREAD_PER_IMAGE = 4.5  # RMS spread ÷ δ r, for a Gaussian beam
_IMAGE_SIGMAS = 2.0  # so much power at the image's place is put down to noise
_IMAGE_LENGTH = 1.5  # of δ: the stretch that holds the image, which lies 3 δ from the tune
_NEAREST_FLANK = 1.5  # of δ, from the tune: where the floor beside the image begins
_CLEAR_WIDTHS = 2.0  # RMS widths; a sideband that reaches further cannot be told from its image
_HIDDEN_SPREAD = 0.7  # of the narrowest width, where the image cannot be seen


def raw_width(means: Means, fit: Fitted) -> Measurement:
    """Its own RMS width, whatever has caused it."""
    scored = fit.scored
    outline = fit.band.outline
    if outline.misfit < _FITS:
        width = float(scored.shape[WIDTH])
        noise = float(scored.sigmas[WIDTH])
        share = _WIDTH_ERROR + _MISFIT_ERROR * outline.misfit
    else:
        width = without_blur(outline.width, means)
        noise = outline.width_sigma * outline.width / width
        share = _MOMENT_ERROR + _TAIL_ERROR * max(outline.kurtosis - 3, 0.0)
    floor_error = _FLOOR_ERROR * width**2 / means.per_tune
    return Measurement(width, math.hypot(noise, share * width, floor_error))


def without_blur(width: float, means: Means) -> float:
    """An outline's RMS width, less what the window, the binning and the motion have added."""
    places = np.arange(len(means.skirt)) - len(means.skirt) // 2
    skirt_variance = float(means.skirt @ (places**2 * (abs(places) < 2 * width)))
    blur = means.blur
    box_variance = (2 * math.floor(blur.resolution / 2) + 1) ** 2 / 12 - 1 / 12
    added = blur.variance + SWEEP_VARIANCE * blur.sweep**2 + skirt_variance + box_variance
    return math.sqrt(max(width**2 - added, (width / 4) ** 2))


def chromatic_width(means: Means, beam: Beam, fit: Fitted) -> Measurement:
    """The RMS width in tune, with a sigma that covers its other causes than dp/p."""
    width, sigma, _ = raw_width(means, fit)
    foreign_variance = means.track_sigma**2 + _SWEEP_ERROR * SWEEP_VARIANCE * means.blur.sweep**2
    spread = _resonant_spread(means, beam)
    if not fit.scored.shape[SPACING]:
        # A spread t that is exponential, as the particles' actions are, gives a skew of 2 (t/w)³.
        by_skew = width * (fit.scored.skew / 2) ** (1 / 3)
        usual = _LARGE_TUNE_SPREAD if width < _NARROW_TUNE * means.per_tune else _TUNE_SPREAD
        spread = max(spread, by_skew, usual * means.per_tune)
    elif fit.scored.shape[CORE] > _MERGED_CORE * fit.scored.shape[SPACING]:
        spread = max(spread, fit.scored.shape[CORE])
    foreign_variance += spread**2
    sigma = math.hypot(sigma, width - math.sqrt(max(width**2 - foreign_variance, 0.0)))
    return Measurement(width / means.per_tune, sigma / means.per_tune)


def _resonant_spread(means: Means, beam: Beam) -> float:
    """The RMS tune spread that the image at twice the tune calls for."""
    distance = _THIRD * means.per_tune - beam.centre
    if abs(distance) > _FARTHEST_RESONANCE_TUNE * means.per_tune:
        return 0.0
    widths = [fit.band.width for fit in beam.clean]
    if _NEAREST_FLANK * abs(distance) < _CLEAR_WIDTHS * max(widths):
        return _HIDDEN_SPREAD * min(widths)

    rows = [means.row_of(fit.band.side) for fit in beam.clean]
    sums = running_sums(means.power[rows].sum(axis=0), means.samples[rows].sum(axis=0))
    place = beam.centre + 3 * distance
    length = _IMAGE_LENGTH * abs(distance)
    inner = stretch(sums, place, length)
    flank_distance = (3 - _NEAREST_FLANK) * abs(distance) - length / 4
    flanks = [stretch(sums, place + side * flank_distance, length / 2) for side in (-1, 1)]
    floor = min(flanks, key=lambda flank: flank.height)  # the sideband's tail may raise the other
    noise = math.sqrt(1 / inner.samples + 1 / floor.samples)
    height = max(inner.height - floor.height - _IMAGE_SIGMAS * noise, 0.0)
    area = sum(fit.band.area for fit in beam.clean) / len(rows)
    return _SPREAD_PER_IMAGE * abs(distance) * height * length / area
