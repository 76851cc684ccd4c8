"""Fisher scoring of one sideband's shape and of the floor under it, with their covariance.

The shape is that of `estimators.sideband.shape`. An interval shows what a few frames do not, so the
window's skirts and what is left of the floor are fitted too. Lengths are in bins.
"""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

from estimators.averages.means import Means
from estimators.sideband.shape import (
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
from preprocessing.arrays import DoubleRows, Doubles

Result = TypeVar("Result")
Steps = Generator[None, None, Result]
"""Work that pauses after each short piece, so that frames can be measured in between."""

_ROUNDS = 8  # at most
_CONVERGED = 0.3  # the last step, in standard deviations
_NUDGE = 0.01  # of `_scales`: the step of the numerical derivatives
_LONGEST_STEP = 0.6  # of `_scales`: further off, the curvature is no guide
# The window reaches the larger of these to each side, which is enough to know the floor:
_WINDOW_TUNE = 0.05
_WINDOW_WIDTHS = 6.0

# The floor is 1 + level + slope + dent. Flattening leaves the dent, since it takes some of a
# sideband for floor. Priors are sigmas, as shares of the floor.
_FLOOR_TERMS = 3
_LOWEST_FLOOR = 0.3  # no step may take it to 0
_LEVEL_PRIOR = 0.1
_SLOPE_PRIOR = 0.1  # at the window's end
_LEAST_DENT_PRIOR = 0.02  # for a faint sideband; it grows as the SNR does
_MOST_DENT_PRIOR = 0.12
_DENT_WIDTH = 0.47  # RMS, ÷ the window's half
_BRIDGED_TUNE = 7e-3  # RMS width; under a wider sideband, the front end bridges the floor

# Priors of the shape, as sigmas of the parameters' logs:
_AREA_PRIOR = 10.0  # next to none
_WIDTH_PRIOR = 1.5
_CORE_PRIOR = 1.5
_GROWTH_PRIOR = 1.0
_CENTRAL_PRIOR = 0.04  # where the central satellite is a spectrum bin wide
_STEADY_CENTRAL_PRIOR = 0.5  # where it is so narrow that it keeps one amplitude

# A comb's usual values and its limits, in spacings:
_USUAL_CORE = 0.1
_USUAL_GROWTH = 0.01
_WIDEST_CORE = 0.45
_LARGEST_GROWTH = 0.2
_WIDEST_ENVELOPE = 30.0

_LEAST_SPACING = 0.5  # bins; a step must not take it through 0; so fine a comb is then refused
_SHAPE_RANGE = 30.0  # a factor; further below its peak, a real sideband's shape is not trusted
_SKEW_SIGMAS = 2.5  # so much skew is taken for noise
_NO_CUT = 1e-3  # a floor this low makes `render` keep the tails that a long interval shows
_LOGARITHMIC = np.isin(np.arange(PARAMETERS), (AREA, WIDTH, CORE, GROWTH, CENTRAL))


class Scored(NamedTuple):
    """A fitted sideband, and how well it fits."""

    shape: Doubles
    sigmas: Doubles
    """Of the shape's parameters."""
    evidence: float
    """Log-likelihood ratio against the floor alone."""
    likelihood: float
    """The same against a floor of 1, by which two shapes can be compared."""
    skew: float
    """Beyond the noise."""
    window: slice
    floor: Doubles
    signal: Doubles
    """Over the window, like `floor`, and relative to that."""

    @property
    def model(self) -> Doubles:
        """The expected power of one sample, over the window."""
        return self.floor * (1 + self.signal)


class _SpacingPrior(NamedTuple):
    value: float
    sigma: float


class _Linearised(NamedTuple):
    """The fit around one point. Its P parameters are the shape's free ones, then the floor's."""

    shape: Doubles
    window: slice
    """Of N bins."""
    scales: Doubles
    """(PARAMETERS,): see `_scales`."""
    floor: Doubles
    signal: Doubles
    model: Doubles
    slopes: DoubleRows
    """(P, N): the model's derivatives."""
    residuals: Doubles
    """(N,): power ÷ samples − model."""
    weights: Doubles
    """(N,): samples ÷ model², but less where the shape is not trusted."""
    prior_precisions: Doubles
    """(P,)."""
    information: DoubleRows
    """(P, P): Fisher's, with the priors."""
    inverse_information: DoubleRows
    gradient: Doubles
    """(P,): of the log posterior."""


def _free_parameters(shape: Doubles) -> int:
    """A Gaussian has only those that come before the spacing."""
    return PARAMETERS if shape[SPACING] else SPACING


def _scales(shape: Doubles, means: Means) -> Doubles:
    """For each parameter, a change that alters the sideband by about its own size."""
    finest = finest_width(shape, means.blur)
    scales = np.ones(PARAMETERS)
    scales[CENTRE] = 1.5 * finest
    if shape[SPACING]:
        scales[SPACING] = finest / (1 + shape[WIDTH] / shape[SPACING])
    return scales


def _moved(shape: Doubles, change: Doubles) -> Doubles:
    return np.where(_LOGARITHMIC, shape * np.exp(change * _LOGARITHMIC), shape + change)


def _limited(shape: Doubles, means: Means) -> Doubles:
    shape[WIDTH] = min(shape[WIDTH], 1.3 * WIDEST_TUNE * means.per_tune)
    shape[CENTRE] = min(max(shape[CENTRE], 0), means.bins - 1)
    if shape[SPACING]:
        spacing = max(shape[SPACING], _LEAST_SPACING)
        shape[SPACING] = spacing
        shape[WIDTH] = min(shape[WIDTH], _WIDEST_ENVELOPE * spacing)
        shape[CORE] = min(shape[CORE], _WIDEST_CORE * spacing)
        shape[GROWTH] = min(shape[GROWTH], _LARGEST_GROWTH * spacing)
    return shape


def _priors(shape: Doubles, means: Means, spacing: _SpacingPrior) -> tuple[Doubles, Doubles]:
    """Each parameter's distance to its expected value, and that value's sigma."""
    distances = np.zeros(PARAMETERS)
    sigmas = np.full(PARAMETERS, float(means.per_tune))
    sigmas[AREA] = _AREA_PRIOR
    expected = [(WIDTH, TYPICAL_WIDTH_TUNE * means.per_tune, _WIDTH_PRIOR)]
    if shape[SPACING]:
        steadiness = max(means.blur.resolution / shape[CORE], 1.0)
        expected += [
            (CORE, _USUAL_CORE * shape[SPACING], _CORE_PRIOR),
            (GROWTH, _USUAL_GROWTH * shape[SPACING], _GROWTH_PRIOR),
            (CENTRAL, 1.0, min(_CENTRAL_PRIOR * steadiness, _STEADY_CENTRAL_PRIOR)),
        ]
        distances[SPACING] = spacing.value - shape[SPACING]
        sigmas[SPACING] = spacing.sigma
    for index, value, sigma in expected:
        distances[index] = math.log(value / shape[index])
        sigmas[index] = sigma
    return distances, sigmas


def _floor_priors(shape: Doubles, means: Means) -> tuple[float, float, float]:
    """The sigmas of the floor's three terms."""
    dent = _LEAST_DENT_PRIOR
    if shape[WIDTH] < _BRIDGED_TUNE * means.per_tune:
        snr = shape[AREA] / means.bins
        dent = min(dent + snr, _MOST_DENT_PRIOR)
    return _LEVEL_PRIOR, _SLOPE_PRIOR, dent


def _signal(shape: Doubles, means: Means, window: slice) -> Doubles:
    """The sideband ÷ the floor over the window, with the skirts of the periodogram's window."""
    margin = len(means.skirt) // 2
    first = window.start - margin
    length = window.stop - window.start + 2 * margin
    rendered = render(shape, means.blur, _NO_CUT, shape[CENTRE] - first, length)
    return np.convolve(rendered, means.skirt, "valid")


def _window(shape: Doubles, means: Means) -> tuple[slice, DoubleRows]:
    """The N bins that are fitted, and the floor's terms in them: (_FLOOR_TERMS, N)."""
    half = max(_WINDOW_TUNE * means.per_tune, _WINDOW_WIDTHS * whole_width(shape, means.blur))
    half += shape[SPACING]
    first = max(int(shape[CENTRE] - half), 0)
    stop = min(int(shape[CENTRE] + half) + 1, means.bins)
    place = (np.arange(first, stop) - shape[CENTRE]) / half
    dent = np.exp(-0.5 * (place / _DENT_WIDTH) ** 2)
    return slice(first, first + len(place)), np.array([np.ones_like(place), place, dent])


def _linearise(
    power: Doubles,
    samples: Doubles,
    means: Means,
    shape: Doubles,
    floor_terms: Doubles,
    spacing: _SpacingPrior,
) -> _Linearised:
    """With slopes J, weights W, residuals r, and priors of precision Λ at a distance d:
    information = J W Jᵀ + Λ, and gradient = J W r + Λ d."""
    window, floor_basis = _window(shape, means)
    floor = np.maximum(1 + floor_terms @ floor_basis, _LOWEST_FLOOR)
    signal = _signal(shape, means, window)
    model = floor * (1 + signal)
    residuals = power[window] / np.maximum(samples[window], 1e-9) - model
    weights = samples[window] / (model + signal.max() / _SHAPE_RANGE) ** 2

    free = _free_parameters(shape)
    scales = _scales(shape, means)
    nudged_shapes = _moved(shape, np.diag(_NUDGE * scales)[:free])
    nudged_signals = np.array([_signal(nudged, means, window) for nudged in nudged_shapes])
    signal_slopes = (nudged_signals - signal) / (_NUDGE * scales[:free, None])
    slopes = np.concatenate((signal_slopes * floor, floor_basis * (1 + signal)))

    distances, sigmas = _priors(shape, means, spacing)
    prior_precisions = np.concatenate((sigmas[:free], _floor_priors(shape, means))) ** -2
    prior_distances = np.concatenate((distances[:free], -floor_terms))
    weighted_slopes = slopes * weights
    information = weighted_slopes @ slopes.T + np.diag(prior_precisions)
    return _Linearised(
        shape=shape,
        window=window,
        scales=scales,
        floor=floor,
        signal=signal,
        model=model,
        slopes=slopes,
        residuals=residuals,
        weights=weights,
        prior_precisions=prior_precisions,
        information=information,
        inverse_information=np.linalg.inv(information),
        gradient=weighted_slopes @ residuals + prior_precisions * prior_distances,
    )


def _sigmas(fit: _Linearised, samples: Doubles) -> Doubles:
    """Of the shape. The weights are not the inverse variances, so this is Huber's sandwich."""
    variances = fit.model**2 / np.maximum(samples, 1e-9)
    noise = (fit.slopes * (fit.weights**2 * variances)) @ fit.slopes.T
    noise += np.diag(fit.prior_precisions)
    covariance = fit.inverse_information @ noise @ fit.inverse_information
    free = _free_parameters(fit.shape)
    sigmas = np.zeros(PARAMETERS)
    sigmas[:free] = np.sqrt(abs(np.diag(covariance)[:free]))
    return sigmas * np.where(_LOGARITHMIC, fit.shape, 1)


def _evidence(fit: _Linearised, power: Doubles, samples: Doubles) -> float:
    """Whittle's log-likelihood ratio, less the share that another floor could explain."""
    signal = fit.signal
    gain = power / fit.floor @ (signal / (1 + signal)) - samples @ np.log1p(signal)
    free = _free_parameters(fit.shape)
    area_and_floor = [AREA, *range(free, free + _FLOOR_TERMS)]
    area_variance = np.linalg.inv(fit.information[np.ix_(area_and_floor, area_and_floor)])[0, 0]
    left_by_floor = 1 / (area_variance * fit.information[AREA, AREA])
    return float(gain * left_by_floor)


def _skew(fit: _Linearised, width: float) -> float:
    """The size of Gram and Charlier's third term in the residuals, beyond the noise."""
    place = (np.arange(fit.window.start, fit.window.stop) - fit.shape[CENTRE]) / width
    term = fit.signal * fit.floor * (place**3 - 3 * place) / 6
    shared = (fit.slopes * fit.weights) @ term
    information = float(term**2 @ fit.weights - shared @ fit.inverse_information @ shared)
    if information <= 0:
        return 0.0
    skew = float((term * fit.weights) @ fit.residuals / information)
    return math.sqrt(max(skew**2 - _SKEW_SIGMAS**2 / information, 0.0))


def _scored(fit: _Linearised, power: Doubles, samples: Doubles, means: Means) -> Scored:
    """`power` and `samples` are those of the fit's window."""
    width = whole_width(fit.shape, means.blur)
    return Scored(
        shape=fit.shape,
        sigmas=_sigmas(fit, samples),
        evidence=_evidence(fit, power, samples),
        likelihood=float(power @ (1 - 1 / fit.model) - samples @ np.log(fit.model)),
        skew=_skew(fit, width),
        window=fit.window,
        floor=fit.floor,
        signal=fit.signal,
    )


def score(
    power: Doubles, samples: Doubles, means: Means, shape: Doubles, spacing_sigma: float = math.inf
) -> Steps[Scored]:
    """Fit one side's `power` and `samples` (bins,), from `shape`, by steps information⁻¹ gradient.

    With a `spacing_sigma`, the shape's spacing is known that well already.
    """
    spacing = _SpacingPrior(shape[SPACING], min(spacing_sigma, means.per_tune))
    floor_terms = np.zeros(_FLOOR_TERMS)
    for done in range(_ROUNDS):
        fit = _linearise(power, samples, means, shape, floor_terms, spacing)
        step = fit.inverse_information @ fit.gradient
        yield
        has_converged = done > 0 and step @ fit.gradient < _CONVERGED**2
        if has_converged or done == _ROUNDS - 1:
            break
        free = _free_parameters(shape)
        longest = abs(step[:free] / fit.scales[:free]).max()
        step *= min(1.0, _LONGEST_STEP / (longest + 1e-12))
        change = np.zeros(PARAMETERS)
        change[:free] = step[:free]
        shape = _limited(_moved(shape, change), means)
        floor_terms = floor_terms + step[free:]
    return _scored(fit, power[fit.window], samples[fit.window], means)
