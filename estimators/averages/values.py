"""The fitted sidebands as values in the user's units, with what no averaging removes in each sigma.

Those shares are from tracked beams.
"""

import math

import numpy as np

from estimators.averages.beam import Beam, Fitted
from estimators.averages.intervals import Interval
from estimators.averages.means import Means
from estimators.averages.result import Measurement
from estimators.reading import Reason
from estimators.sideband.shape import CORE, GROWTH, SPACING, WIDTH, finest_width

_CENTRE_ERROR = 0.015  # of the finest width: a real sideband is slightly skewed
_MISFIT_ERROR = 0.5  # of the width, for each unit of misfit
_SKEW_ERROR = 0.3  # of the width, for each unit of skew
_LINE_ERROR = 0.13  # of the central satellite's width
_DRIVEN_ERROR = 0.25  # of the width: beside a leak the beam is driven
_LARGEST_SIGMA = 0.25  # of a value; with more, it is not given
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
    shape_share = _CENTRE_ERROR + _MISFIT_ERROR * fit.band.outline.misfit
    shape_error = shape_share * finest_width(fit.scored.shape, means.blur)
    return math.hypot(fit.band.offset_sigma, _skew_error(fit), shape_error)


def measure_tune(interval: Interval, means: Means, beam: Beam) -> Measurement:
    """The interval's mean folded tune."""
    weights = np.array([1 / fit.band.variance for fit in beam.clean])  # those of the consensus
    sigmas = [_centre_sigma(fit, means) for fit in beam.clean]
    fitted = float(np.linalg.norm(weights * sigmas) / weights.sum())
    untracked = means.motion * (1 - interval.totals.tracked / interval.periods)
    driven = _DRIVEN_ERROR * beam.leader.band.width if beam.consensus.spoilt else 0.0
    of_shape = max(fitted, beam.form.sigma)
    sigma = math.hypot(of_shape, beam.consensus.sigma, untracked, driven) / means.per_tune
    tune = (beam.centre + beam.form.shift + means.offset) / means.per_tune
    return Measurement(tune, math.hypot(sigma, interval.totals.f_rev_sigma / interval.frames))


def if_precise(measured: Measurement) -> Measurement:
    """A positive value, unless its sigma is too large a share of it."""
    is_precise = measured.sigma < _LARGEST_SIGMA * measured.value
    return measured if is_precise else Measurement(reason=Reason.IMPRECISE)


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
