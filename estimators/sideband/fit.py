"""Fit one sideband's shape to a mean spectrum: a Gaussian, or a comb where satellites show.

The search starts afresh each time; only a comb that was found before is tried again.
`x` and `w` are sums of power ÷ floor and of samples, and lengths are in bins.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.sideband.boxes import stretch
from estimators.sideband.climb import ALL_ROUNDS, climb
from estimators.sideband.comb import fit_comb
from estimators.sideband.residual import residual
from estimators.sideband.shape import (
    AREA,
    CENTRE,
    CORE_RANGE,
    PARAMETERS,
    SPACING,
    SWEEP_VARIANCE,
    WIDEST_TUNE,
    WIDTH,
    Blur,
    clean_floor,
    likelihood,
    peak_height,
    whole_width,
)
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import kernel

_BOX_WIDTHS = 3 * math.sqrt(2)  # RMS widths: the length of the box that suits a Gaussian
_BOX_RATIO = 1.5  # between the lengths that are tried; the climb makes up the rest
_BOX_PARTS = 6  # of a box, which must each have power: the valley between two peaks has none
_SHORTEST_BOX = 3.0  # spectrum bins, which hold a line's main lobe
_FILLED_SHARE = 0.12  # of the mean; a Gaussian has as much in the ends of a box of ±3 sigma
_FEWEST_SAMPLES = 0.01  # with fewer, a part of a box is outside the band, or hidden
_LEAST_OWN_VARIANCE = 1 / 6  # of a box's variance, however much of that the sweep explains
_WHOLE = 0.6  # of the samples on one flank, which the other must have
_STRONG_LEAD_SHARE = 0.25  # a satellite's power changes slowly, so a strong one's frames count less


class Fit(NamedTuple):
    """What is known of a fitted shape."""

    evidence: float
    """Log-likelihood ratio against noise alone."""
    area_sigma: float
    centre_sigma: float
    satellite_doubt: float
    """The probability that a comb's centre is a satellite."""
    is_whole: bool
    """It is seen on both flanks."""


@kernel
def fit_sideband(
    x: Floats, w: Floats, sums: Doubles, blur: Blur, origin: float, before: Doubles
) -> tuple[Doubles, Fit]:
    """The shape with the highest posterior at or around `origin`, and what is known of it.

    `x` and `w` are (bins,), and `sums` their `running_sums`. `before` is the shape from last time.
    """
    start = _first_gaussian(sums, blur, origin)
    gaussian = climb(x, w, start, blur, _core_floor(start, blur), ALL_ROUNDS)
    known = before.copy()
    known[CENTRE] = origin
    shape, lead = fit_comb(x, w, sums, gaussian, known, blur)

    errors = residual(x, w, shape, blur, _core_floor(shape, blur), shape[CENTRE])
    lead_share = _STRONG_LEAD_SHARE + (1 - _STRONG_LEAD_SHARE) / (1 + peak_height(shape, blur))
    satellite_doubt = math.exp(-lead * lead_share)
    satellite_sigma = shape[SPACING] * math.sqrt(satellite_doubt)
    return shape, Fit(
        evidence=likelihood(x, w, shape, blur, clean_floor(shape, blur)),
        area_sigma=errors.area_sigma * shape[AREA],
        centre_sigma=math.hypot(errors.position_sigma, satellite_sigma),
        satellite_doubt=satellite_doubt,
        is_whole=_has_both_flanks(sums, shape, blur),
    )


@kernel
def _core_floor(shape: Doubles, blur: Blur) -> float:
    """The floor under which only a sideband's core counts."""
    return 1 + peak_height(shape, blur) / CORE_RANGE


@kernel
def _first_gaussian(sums: Doubles, blur: Blur, origin: float) -> Doubles:
    """A shape to start from: that of the box with most evidence, of those with power throughout."""
    shape = np.zeros(PARAMETERS)
    best_evidence = -1.0
    sweep_variance = SWEEP_VARIANCE * blur.sweep**2
    length = _SHORTEST_BOX * max(blur.resolution, 1.0)
    while length < _BOX_WIDTHS * WIDEST_TUNE * 2 * sums.shape[1]:
        for centre in (origin, origin - length / _BOX_PARTS, origin + length / _BOX_PARTS):
            height, samples = stretch(sums, centre, length)
            evidence = samples * (height - math.log1p(height)) if height > 0 else 0.0
            is_first = best_evidence < 0
            if evidence > best_evidence and (is_first or _is_filled(sums, centre, length)):
                best_evidence = evidence
                noise_height = (samples + 1) ** -0.5
                variance = (length / _BOX_WIDTHS) ** 2
                own_variance = max(variance - sweep_variance, _LEAST_OWN_VARIANCE * variance)
                shape[AREA] = max(height, noise_height) * length
                shape[CENTRE] = centre
                shape[WIDTH] = math.sqrt(own_variance)
        length *= _BOX_RATIO
    return shape


@kernel
def _is_filled(sums: Doubles, centre: float, length: float) -> bool:
    """Whether half of a box is seen, with power in each part, which two peaks do not have."""
    least_height = _FILLED_SHARE * stretch(sums, centre, length).height
    part_length = length / _BOX_PARTS
    parts_seen = 0
    for index in range(_BOX_PARTS):
        part = stretch(sums, centre - length / 2 + (index + 0.5) * part_length, part_length)
        if part.samples > _FEWEST_SAMPLES:
            if part.height + 1 / math.sqrt(part.samples) < least_height:
                return False
            parts_seen += 1
    return 2 * parts_seen >= _BOX_PARTS


@kernel
def _has_both_flanks(sums: Doubles, shape: Doubles, blur: Blur) -> bool:
    """Whether both have about as many samples, from one to three RMS widths out."""
    width = max(whole_width(shape, blur), blur.resolution)
    left = stretch(sums, shape[CENTRE] - 2 * width, 2 * width).samples
    right = stretch(sums, shape[CENTRE] + 2 * width, 2 * width).samples
    return min(left, right) > _WHOLE * max(left, right, 1.0)
