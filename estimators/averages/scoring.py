"""Fisher scoring of one sideband's shape and of the floor under it, with their covariance.

The shape is that of `estimators.beam.shape`. An interval shows what a few frames do not, so the
window's skirts and what is left of the floor are fitted too. Lengths are in bins.
"""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

from estimators.averages.means import Means
from estimators.beam.shape import (
    AREA,
    CENTRAL,
    CENTRE,
    CORE,
    GROWTH,
    PARAMETERS,
    SPACING,
    TYPICAL_WIDTH_TUNE,
    WIDEST_TUNE,
    WIDTH,
    finest_width,
    render,
    whole_width,
)
from preprocessing.arrays import Doubles

Result = TypeVar("Result")
Steps = Generator[None, None, Result]
"""Work that pauses after each short piece, so that frames can be measured in between."""

_ROUNDS, _CONVERGED = 8, 0.3  # the last step, in standard deviations
_NUDGE, _LONGEST_STEP = 0.01, 0.6  # in units of `_scales`
_WINDOW_TUNE, _WINDOW_WIDTHS = 0.05, 6.0  # to each side: enough to know the floor
_LEVEL_PRIOR, _SLOPE_PRIOR = 0.1, 0.1  # of the floor, at the window's end
_DENT_WIDTH, _DENT_PRIORS = 0.47, (0.02, 0.12)
"""Flattening takes some of a sideband for floor, which leaves a dent: its RMS width ÷ the window's
half, and the range of its depth, which grows as the SNR does."""
_BRIDGED_TUNE = 7e-3  # under a wider sideband, the front end bridges the floor
_WIDTH_PRIOR, _CORE_PRIOR, _GROWTH_PRIOR = 1.5, 1.5, 1.0  # sigmas of their logs
_CENTRAL_PRIOR, _STEADY_CENTRAL_PRIOR = 0.04, 0.5
"""The same where the central satellite is a spectrum bin wide, and where it keeps one amplitude."""
_USUAL_CORE, _USUAL_GROWTH = 0.1, 0.01  # of the spacing
_WIDEST_CORE, _LARGEST_GROWTH, _MOST_SATELLITES = 0.45, 0.2, 30.0  # the same
_LEAST_SPACING = 0.5  # a step must not take it through 0; so fine a comb is then refused
_SHAPE_RANGE = 30.0  # further below its peak, a real sideband's shape is not trusted
_SKEW_SIGMAS = 2.5
_NO_CUT = 1e-3  # a floor this low makes `render` keep the tails that a long interval shows
_LOGARITHMIC = np.isin(np.arange(PARAMETERS), (AREA, WIDTH, CORE, GROWTH, CENTRAL))


class Scored(NamedTuple):
    shape: Doubles
    sigmas: Doubles
    """Of the shape's parameters."""
    evidence: float
    """Log-likelihood ratio against the floor alone."""
    likelihood: float
    """The same against a floor of 1, by which two shapes can be compared."""
    skew: float
    """Beyond the noise."""
    misfit: float
    """The share of its power that lies elsewhere than the shape says, beyond the noise."""
    window: slice
    floor: Doubles
    signal: Doubles
    """Over the window; the model is floor × (1 + signal)."""


def _scales(shape: Doubles, means: Means) -> Doubles:
    """For each parameter, a change that alters the sideband by about its own size."""
    scales, finest = np.ones(PARAMETERS), finest_width(shape, means.blur)
    scales[CENTRE] = 1.5 * finest
    if shape[SPACING]:
        scales[SPACING] = finest / (1 + shape[WIDTH] / shape[SPACING])
    return scales


def _moved(shape: Doubles, change: Doubles) -> Doubles:
    return np.where(_LOGARITHMIC, shape * np.exp(change * _LOGARITHMIC), shape + change)


def _limited(shape: Doubles, means: Means) -> Doubles:
    shape[WIDTH] = min(shape[WIDTH], 1.3 * WIDEST_TUNE * means.per_tune)
    shape[CENTRE] = min(max(shape[CENTRE], 0), means.x.shape[1] - 1)
    if shape[SPACING]:
        shape[SPACING] = spacing = max(shape[SPACING], _LEAST_SPACING)
        shape[WIDTH] = min(shape[WIDTH], _MOST_SATELLITES * spacing)
        shape[CORE] = min(shape[CORE], _WIDEST_CORE * spacing)
        shape[GROWTH] = min(shape[GROWTH], _LARGEST_GROWTH * spacing)
    return shape


def _priors(shape: Doubles, means: Means, spacing: tuple[float, float]) -> tuple[Doubles, Doubles]:
    """Each parameter's distance to its expected value, and that value's sigma."""
    distances, sigmas = np.zeros(PARAMETERS), np.full(PARAMETERS, float(means.per_tune))
    sigmas[AREA] = 10.0
    expected = [(WIDTH, TYPICAL_WIDTH_TUNE * means.per_tune, _WIDTH_PRIOR)]
    if shape[SPACING]:
        steadiness = max(means.blur.resolution / shape[CORE], 1.0)
        expected += [
            (CORE, _USUAL_CORE * shape[SPACING], _CORE_PRIOR),
            (GROWTH, _USUAL_GROWTH * shape[SPACING], _GROWTH_PRIOR),
            (CENTRAL, 1.0, min(_CENTRAL_PRIOR * steadiness, _STEADY_CENTRAL_PRIOR)),
        ]
        distances[SPACING], sigmas[SPACING] = spacing[0] - shape[SPACING], spacing[1]
    for index, value, sigma in expected:
        distances[index], sigmas[index] = math.log(value / shape[index]), sigma
    return distances, sigmas


def _signal_and_slopes(shape: Doubles, means: Means, window: slice, scales: Doubles) -> Doubles:
    """The signal over the window, then its derivative by each parameter that it has."""
    count, margin = PARAMETERS if shape[SPACING] else SPACING, len(means.skirt) // 2
    first, length = window.start - margin, window.stop - window.start + 2 * margin
    trials = [shape, *_moved(shape, np.diag(_NUDGE * scales)[:count])]
    rendered = (render(t, means.blur, _NO_CUT, t[CENTRE] - first, length) for t in trials)
    rows = np.array([np.convolve(row, means.skirt, "valid") for row in rendered])
    rows[1:] = (rows[1:] - rows[0]) / (_NUDGE * scales[:count, None])
    return rows


def _window(shape: Doubles, means: Means) -> tuple[slice, Doubles]:
    """The bins that are fitted, and the floor's three terms in them."""
    half = max(_WINDOW_TUNE * means.per_tune, _WINDOW_WIDTHS * whole_width(shape, means.blur))
    half += shape[SPACING]
    first, stop = max(int(shape[CENTRE] - half), 0), int(shape[CENTRE] + half) + 1
    place = (np.arange(first, min(stop, means.x.shape[1])) - shape[CENTRE]) / half
    dent = np.exp(-0.5 * (place / _DENT_WIDTH) ** 2)
    return slice(first, first + len(place)), np.array([np.ones_like(place), place, dent])


def _misfit(excess: Doubles, weight: Doubles, signal: Doubles, width: float) -> float:
    """From sums over stretches of one width, which hold more than the bins' own noise."""
    starts = np.arange(0, len(signal), max(round(width), 2))
    score, variance, power = np.add.reduceat([excess * weight, weight, signal * weight], starts, 1)
    is_near = (power > signal.max() / _SHAPE_RANGE * variance) & (variance > 0)
    score, variance, power, count = score[is_near], variance[is_near], power[is_near], is_near.sum()
    beyond_noise = (score**2 / variance).sum() - count - 3 * math.sqrt(2 * count)
    return math.sqrt(max(beyond_noise, 0.0) / ((power**2 / variance).sum() + 1e-12))


def _skew(
    excess: Doubles, weighted: Doubles, covariance: Doubles, cubic: Doubles, weight: Doubles
) -> float:
    shared = weighted @ cubic
    information = float(cubic**2 @ weight - shared @ covariance @ shared)
    if information <= 0:
        return 0.0
    skew = float((cubic * weight) @ excess / information)
    return math.sqrt(max(skew**2 - _SKEW_SIGMAS**2 / information, 0.0))


def score(
    x: Doubles, w: Doubles, means: Means, shape: Doubles, spacing_sigma: float = math.inf
) -> Steps[Scored]:
    """Climb from `shape`. With a `spacing_sigma`, its spacing is known that well already."""
    spacing, terms = (shape[SPACING], min(spacing_sigma, means.per_tune)), np.zeros(3)
    for turn in range(_ROUNDS):
        window, basis = _window(shape, means)
        scales, samples = _scales(shape, means), w[window]
        rows = _signal_and_slopes(shape, means, window, scales)
        signal, count, floor = rows[0], len(rows) - 1, np.maximum(1 + terms @ basis, 0.3)
        model = floor * (1 + signal)
        slopes = np.concatenate((rows[1:] * floor, basis * (1 + signal)))
        excess = x[window] / np.maximum(samples, 1e-9) - model
        weight = samples / (model + signal.max() / _SHAPE_RANGE) ** 2
        distances, sigmas = _priors(shape, means, spacing)
        snr = shape[AREA] / len(x) * (shape[WIDTH] < _BRIDGED_TUNE * means.per_tune)
        dent = min(_DENT_PRIORS[0] + snr, _DENT_PRIORS[1])
        known = np.concatenate((sigmas[:count], (_LEVEL_PRIOR, _SLOPE_PRIOR, dent))) ** -2
        weighted = slopes * weight
        information = weighted @ slopes.T + np.diag(known)
        covariance = np.linalg.inv(information)
        pull = weighted @ excess + known * np.concatenate((distances[:count], -terms))
        step = covariance @ pull
        yield
        if turn == _ROUNDS - 1 or (turn and step @ pull < _CONVERGED**2):
            break
        # Far from the top, the curvature is no guide: shorten the whole step.
        step *= min(1.0, _LONGEST_STEP / (abs(step[:count] / scales[:count]).max() + 1e-12))
        change = np.zeros(PARAMETERS)
        change[:count] = step[:count]
        shape, terms = _limited(_moved(shape, change), means), terms + step[count:]

    # The weights are not the inverse variances, so the covariance is Huber's sandwich.
    noise = (weighted * (weight * model**2 / np.maximum(samples, 1e-9))) @ slopes.T
    sigmas = np.zeros(PARAMETERS)
    sigmas[:count] = np.sqrt(abs(np.diag(covariance @ (noise + np.diag(known)) @ covariance)))[
        :count
    ]
    gain = x[window] / floor @ (signal / (1 + signal)) - samples @ np.log1p(signal)
    linear = np.ix_(*[[AREA, count, count + 1, count + 2]] * 2)
    left_by_floor = 1 / (np.linalg.inv(information[linear])[0, 0] * information[AREA, AREA])
    width = whole_width(shape, means.blur)
    place = (np.arange(window.start, window.stop) - shape[CENTRE]) / width
    cubic = signal * floor * (place**3 - 3 * place) / 6  # Gram and Charlier's term
    return Scored(
        shape,
        sigmas * np.where(_LOGARITHMIC, shape, 1),
        float(gain * left_by_floor),
        float(x[window] @ (1 - 1 / model) - samples @ np.log(model)),
        _skew(excess, weighted, covariance, cubic, weight),
        _misfit(excess, weight, signal * floor, shape[SPACING] or width),
        window,
        floor,
        signal,
    )
