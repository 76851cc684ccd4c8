"""A coasting beam's longitudinal Schottky band at n f_rev, whose RMS width is n |η| dp/p."""

import math
from typing import NamedTuple

import numpy as np

from estimators.averages.intervals import Interval
from estimators.averages.means import Means
from estimators.averages.widths import without_blur
from estimators.sideband.boxes import running_sums
from estimators.sideband.fit import fit_sideband
from estimators.sideband.outline import outline_of
from estimators.sideband.shape import CENTRE, PARAMETERS, SPACING

_DETECTED = 100.0  # log likelihood; a fainter band's moments are mostly noise
_LARGEST_OFFSET = 0.01  # of f_rev, from the harmonic; a peak further off is something else
_RESOLVED_SAMPLES = 1.5  # spectrum bins, RMS; a narrower peak is a bunch's coherent line
_MOST_KURTOSIS = 3.8  # more comes from a coherent line on it, or from the skirts of one
_SYMMETRIC = 3.0  # log likelihood of being lopsided, under which it counts as one band
_WIDTH_ERROR = 0.05  # of the width: f_rev drifts, and the orbit weighs the momenta unevenly


class LongitudinalBand(NamedTuple):
    """As seen at one harmonic."""

    relative_width: float
    """RMS df ÷ f, which is |η| dp/p."""
    sigma: float


def longitudinal_band(interval: Interval, means: Means) -> LongitudinalBand | None:
    """None unless the interval shows a band of noise at a harmonic, with no line on it."""
    harmonic = interval.harmonic
    if not harmonic:
        return None
    # The fits take a whole side's grid.
    length = len(interval.harmonic_power)
    power = np.pad(interval.harmonic_power, (0, means.bins - length))
    samples = np.pad(interval.harmonic_samples, (0, means.bins - length))
    sums = running_sums(power, samples)
    standing = means._replace(blur=means.blur._replace(sweep=0.0))
    shape, fit = fit_sideband(power, samples, sums, standing.blur, length / 2, np.zeros(PARAMETERS))
    is_at_harmonic = abs(shape[CENTRE] - length / 2) < _LARGEST_OFFSET * means.per_tune
    if fit.evidence < _DETECTED or shape[SPACING] or not is_at_harmonic:
        return None
    outline = outline_of(sums, shape, standing.blur)
    width = without_blur(outline.width, standing)
    is_whole = outline.first >= 0 and outline.stop <= length
    is_noise = width > _RESOLVED_SAMPLES * means.blur.resolution
    is_plain = outline.kurtosis < _MOST_KURTOSIS and outline.lopsided_evidence < _SYMMETRIC
    if not (is_whole and is_noise and is_plain):
        return None
    sigma = math.hypot(outline.width_sigma, _WIDTH_ERROR * width)
    return LongitudinalBand(width / means.per_tune / harmonic, sigma / means.per_tune / harmonic)
