"""The fitted sidebands as values in the user's units, with what no averaging removes in each sigma.

Those shares are from tracked beams.
"""

import math

import numpy as np

from estimators.averages.beam import Beam, Fitted
from estimators.averages.intervals import Interval
from estimators.averages.means import Means
from estimators.averages.result import Measurement
from estimators.sideband.shape import CORE, GROWTH, SPACING, WIDTH, finest_width

_CENTRE_ERROR = 0.015  # of the finest width: a real sideband is slightly skewed
_MISFIT_ERROR = 0.5  # of a width, for each unit of misfit
_SKEW_ERROR = 0.3  # of the width, for each unit of skew
_LINE_ERROR = 0.13  # of the central satellite's width
_DRIVEN_ERROR = 0.25  # of the width: beside a leak the beam is driven
_WIDTH_ERROR = 0.005  # of the width
_FLOOR_ERROR = 1.0  # of the width, for each unit of that in tune: a wide sideband hides its floor
_TUNE_SPREAD = 1.4e-4  # from amplitude; it widens a coasting beam's sidebands as dp/p does
_NARROW_TUNE = 5e-4  # RMS width; a sideband this narrow may be little else than that spread
_LARGE_TUNE_SPREAD = 3e-4  # what such a sideband is allowed
_SWEEP_ERROR = 0.3  # of the variance that motion within a frame adds
_AREA_ERROR = 0.04  # of the sideband's power
_SLOWING = 1.15  # the satellites' shift ÷ their spread, in a sinusoidal bucket
_SLOWING_ERROR = 0.25  # of that shift
_MOST_SLOWING = 0.05  # of Qs, in a full bucket


def _weighted_mean(values: list[float], sigmas: list[float]) -> tuple[float, float]:
    weights = np.array(sigmas) ** -2.0
    return float(np.average(values, weights=weights)), float(weights.sum() ** -0.5)


def _skew_error(fit: Fitted) -> float:
    """How far the tune's shift with amplitude may put the fitted centre from the mean tune."""
    shape = fit.scored.shape
    if shape[SPACING]:
        return _LINE_ERROR * shape[CORE]
    return _SKEW_ERROR * fit.scored.skew * fit.band.width


def _centre_sigma(fit: Fitted, means: Means) -> float:
    """In bins: the noise of one sideband's centre, and the errors of its shape."""
    shape_share = _CENTRE_ERROR + _MISFIT_ERROR * fit.scored.misfit
    shape_error = shape_share * finest_width(fit.scored.shape, means.blur)
    return math.hypot(fit.band.offset_sigma, _skew_error(fit), shape_error)


def measure_tune(interval: Interval, means: Means, beam: Beam) -> Measurement:
    """The interval's mean folded tune."""
    weights = np.array([1 / fit.band.variance for fit in beam.clean])  # those of the consensus
    sigmas = [_centre_sigma(fit, means) for fit in beam.clean]
    fitted = float(np.linalg.norm(weights * sigmas) / weights.sum())
    untracked = means.motion * (1 - interval.totals.tracked / interval.periods)
    driven = _DRIVEN_ERROR * beam.leader.band.width if beam.consensus.spoilt else 0.0
    sigma = math.hypot(fitted, beam.consensus.sigma, untracked, driven) / means.per_tune
    tune = (beam.centre + means.offset) / means.per_tune
    return Measurement(tune, math.hypot(sigma, interval.totals.f_rev_sigma / interval.frames))


def measure_width(means: Means, fit: Fitted) -> Measurement:
    """One sideband's RMS width in tune."""
    shape = fit.scored.shape
    width = float(shape[WIDTH])
    # So much of the variance may have other causes than dp/p.
    foreign_variance = means.track_sigma**2 + _SWEEP_ERROR * means.blur.sweep**2 / 12
    if not shape[SPACING]:
        # A spread t that is exponential, as the particles' actions are, gives a skew of 2 (t/w)³.
        skewed = width * (fit.scored.skew / 2) ** (1 / 3)
        spread = _LARGE_TUNE_SPREAD if width < _NARROW_TUNE * means.per_tune else _TUNE_SPREAD
        foreign_variance += max(spread * means.per_tune, skewed) ** 2
    sigma = math.hypot(
        fit.scored.sigmas[WIDTH],
        width * (_WIDTH_ERROR + _MISFIT_ERROR * fit.scored.misfit),
        _FLOOR_ERROR * width**2 / means.per_tune,
        width - math.sqrt(max(width**2 - foreign_variance, 0.0)),
    )
    return Measurement(width / means.per_tune, sigma / means.per_tune)


def measure_spacing(means: Means, beam: Beam) -> Measurement:
    """Qs at small amplitudes. Larger ones are slower, which widens and draws in the satellites."""
    combs = [fit.scored for fit in beam.clean if fit.scored.shape[SPACING]]
    sigmas = [min(comb.sigmas[SPACING], means.per_tune) for comb in combs]
    spacing, sigma = _weighted_mean([comb.shape[SPACING] for comb in combs], sigmas)
    widest = max(combs, key=lambda comb: comb.shape[WIDTH])
    slowing = min(_SLOWING * float(widest.shape[GROWTH]), _MOST_SLOWING * spacing)
    sigma = math.hypot(sigma, _SLOWING * widest.sigmas[GROWTH], _SLOWING_ERROR * slowing)
    return Measurement((spacing + slowing) / means.per_tune, sigma / means.per_tune)


def measure_snr(means: Means, beam: Beam) -> Measurement:
    """One sideband's power ÷ the noise in f_rev / 2, in dB."""
    bands = [fit.band for fit in beam.clean if fit.band.is_whole]
    area = sum(band.area for band in bands) / len(bands)
    sigma = math.hypot(*(band.area_sigma for band in bands)) / len(bands) / area
    decibels = 10 * math.log10(area / (means.per_tune / 2))
    return Measurement(decibels, 10 / math.log(10) * math.hypot(sigma, _AREA_ERROR))
