"""Fit one sideband's shape to a mean spectrum: a Gaussian, or a comb where satellites show.

The search starts afresh each time; only a comb that was found before is tried again.
`x` and `w` are sums of power ÷ floor and of samples, and lengths are in bins.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.boxes import stretch
from estimators.beam.climb import ALL_ROUNDS, climb
from estimators.beam.comb import fit_comb
from estimators.beam.residual import residual
from estimators.beam.shape import (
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

_BOX_WIDTHS = 3 * math.sqrt(2)  # the length of the box that suits a Gaussian
_BOX_RATIO, _BOX_PARTS = 1.5, 6  # between the lengths that are tried; the parts that must be filled
_SHORTEST_BOX = 3.0  # spectrum bins
_FILLED_SHARE = 0.12  # of the mean; a Gaussian has as much in the ends of a box of ±3 sigma
_FEWEST_SAMPLES = 0.01
_WHOLE = 0.6  # of the samples on one flank, which the other must have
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
def _is_filled(sums: Doubles, centre: float, length: float) -> bool:
    """Whether half of a box is seen, with power in each part, which two peaks do not have."""
    least, part, seen = _FILLED_SHARE * stretch(sums, centre, length)[0], length / _BOX_PARTS, 0
    for index in range(_BOX_PARTS):
        height, samples = stretch(sums, centre - length / 2 + (index + 0.5) * part, part)
        if height + 1 / math.sqrt(samples) < least and samples > _FEWEST_SAMPLES:
            return False
        seen += samples > _FEWEST_SAMPLES
    return 2 * seen >= _BOX_PARTS


@kernel
def _first_gaussian(sums: Doubles, blur: Blur, origin: float) -> Doubles:
    """The box at `origin` with the most evidence, of those with power throughout."""
    shape, best, length = np.zeros(PARAMETERS), -1.0, _SHORTEST_BOX * max(blur.resolution, 1.0)
    while length < _BOX_WIDTHS * WIDEST_TUNE * 2 * sums.shape[1]:
        for centre in (origin, origin - length / _BOX_PARTS, origin + length / _BOX_PARTS):
            height, samples = stretch(sums, centre, length)
            evidence = samples * (height - math.log1p(height)) if height > 0 else 0.0
            if evidence > best and (best < 0 or _is_filled(sums, centre, length)):
                best, variance = evidence, (length / _BOX_WIDTHS) ** 2
                shape[AREA], shape[CENTRE] = max(height, (samples + 1) ** -0.5) * length, centre
                swept = SWEEP_VARIANCE * blur.sweep**2
                shape[WIDTH] = math.sqrt(max(variance - swept, variance / _BOX_PARTS))
        length *= _BOX_RATIO
    return shape


@kernel
def fit_sideband(
    x: Floats, w: Floats, sums: Doubles, blur: Blur, origin: float, before: Doubles
) -> tuple[Doubles, Fit]:
    """The sideband at or around `origin`, where its shape was `before`."""
    shape = _first_gaussian(sums, blur, origin)
    floor = 1 + peak_height(shape, blur) / CORE_RANGE
    gaussian, known = climb(x, w, shape, blur, floor, ALL_ROUNDS), before.copy()
    known[CENTRE] = origin
    shape, lead = fit_comb(x, w, sums, gaussian, known, blur)
    floor = 1 + peak_height(shape, blur) / CORE_RANGE
    errors = residual(x, w, shape, blur, floor, shape[CENTRE])
    doubt = math.exp(-lead * (_TEMPER + (1 - _TEMPER) / (1 + peak_height(shape, blur))))
    width = max(whole_width(shape, blur), blur.resolution)
    left = stretch(sums, shape[CENTRE] - 2 * width, 2 * width)[1]
    right = stretch(sums, shape[CENTRE] + 2 * width, 2 * width)[1]
    is_whole = min(left, right) > _WHOLE * max(left, right, 1.0)
    return shape, Fit(
        likelihood(x, w, shape, blur, clean_floor(shape, blur)),
        errors.area_sigma * shape[AREA],
        math.hypot(errors.position_sigma, shape[SPACING] * math.sqrt(doubt)),
        doubt,
        is_whole,
    )
