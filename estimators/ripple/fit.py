"""One stretch to the power of each line, which is its peak amplitude squared.

All lines are fitted at once, at the frequency of the mains that suits them best. A line that has
wandered off that frequency leaves power beside it in the residuals, which is added. The noise is
measured around each line, since a real tune's is not white, and its share is taken off.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from estimators.ripple.drift import without_drift
from estimators.ripple.lines import LEAST_RESPONSE, WANDER_HZ, Lines, Unmeasured
from estimators.ripple.recorder import Stretch
from preprocessing.arrays import DoubleRows, Doubles

_SHORTEST_RUN = 3.0  # periods of the drift's corner; a shorter run would be mostly its own drift
_FEWEST_IN_RUN = 16  # frames with a tune; several times the terms of the drift
_FRAMES_PER_UNKNOWN = 2  # at least, so that the residuals show the noise
_FARTHEST_OFFSET_HZ = 0.25  # of the mains from nominal; a public grid stays within 0.2
_OFFSET_STEP_HZ = 0.002  # the 24th harmonic then drifts by 0.05 cycles in a stretch, at most
_PROVEN_OFFSET = 30.0  # chi-square by which it must beat nominal mains; noise does once in 1,000
_PADDING = 8  # of the transforms, so that a line's band is not rounded to whole bins
_FLANK_HZ = 10.0  # beside a line's band, where its noise is measured
_MEAN_NOISE_MODES = 2.0  # the weight of all frequencies' mean noise, for flanks that are short
_RIDGE = 1e-9  # of the normal matrix; lines that fold onto each other make that singular


class Powers(NamedTuple):
    """Each array has a value for each line."""

    power: Doubles
    """Less the noise's share, so it can be negative."""
    variance: Doubles
    """That the noise gives an amplitude."""
    modes: Doubles
    """How many independent amplitudes of noise the power has gathered."""
    weight: Doubles
    """What the frames' sigmas say of 1 ÷ variance, but for a factor; 0 if it is not measured."""
    frames: int
    obstacles: list[Unmeasured]


class _Fit(NamedTuple):
    powers: Doubles
    informations: Doubles
    """1 ÷ the variance of an amplitude, if the weights are right."""
    residuals: Doubles
    free_share: float
    """Of the noise's variance, that which is left in the residuals."""


def fit_stretch(stretch: Stretch, lines: Lines) -> Powers | None:
    """None if it has too few frames with a tune."""
    response = lines.response(stretch.line_share)
    is_fitted = response >= LEAST_RESPONSE
    runs = [run for run in stretch.runs if _is_long_enough(stretch.weights[run], lines)]
    weights = np.zeros_like(stretch.weights)
    for run in runs:
        weights[run] = stretch.weights[run]
    frames = int(np.count_nonzero(weights))
    if not is_fitted.any() or frames < _FRAMES_PER_UNKNOWN * 2 * is_fitted.sum():
        return None
    stretch = stretch._replace(weights=weights, runs=runs)

    offset_hz = _mains_offset_hz(stretch, lines, is_fitted)
    aliases_hz = lines.aliases_hz(offset_hz)[is_fitted]
    fit = _least_squares(stretch, lines, aliases_hz)
    duration_s = (runs[-1].stop - runs[0].start) / lines.frame_rate_hz
    reaches_hz = lines.numbers[is_fitted] * WANDER_HZ + 1 / duration_s
    beside = _beside_lines(fit, weights, aliases_hz, reaches_hz, lines.frame_rate_hz)

    obstacles = lines.obstacles(response, offset_hz, duration_s)
    is_measured = np.array([obstacle == Unmeasured.NONE for obstacle in obstacles])
    gain = response[is_fitted] ** 2
    variances = beside.noise / fit.informations
    values = np.zeros((4, len(response)))
    values[:, is_fitted] = (
        (fit.powers - 2 * variances + beside.power) / gain,
        variances / gain,
        beside.modes,
        fit.informations,
    )
    power, variance, modes, weight = values * is_measured
    return Powers(power, variance, modes, weight, frames, obstacles)


def _is_long_enough(weights: Doubles, lines: Lines) -> bool:
    duration_s = len(weights) / lines.frame_rate_hz
    has_frames = np.count_nonzero(weights) >= _FEWEST_IN_RUN
    return bool(has_frames and duration_s * lines.drift_hz >= _SHORTEST_RUN)


def _without_drift(columns: DoubleRows, stretch: Stretch, lines: Lines) -> DoubleRows:
    corner = lines.drift_hz / lines.frame_rate_hz
    remainders = np.zeros_like(columns)
    for run in stretch.runs:
        remainders[run] = without_drift(columns[run], stretch.weights[run], corner)
    return remainders


def _periodogram(values: Doubles, frame_rate_hz: float) -> tuple[Doubles, Doubles]:
    """Frequencies in Hz, and |Σ value e^(−iωt)|² at each."""
    length = scipy.fft.next_fast_len(_PADDING * len(values), real=True)
    powers = np.abs(scipy.fft.rfft(values, length)) ** 2
    return scipy.fft.rfftfreq(length, 1 / frame_rate_hz), powers


def _mains_offset_hz(stretch: Stretch, lines: Lines, is_fitted: np.ndarray) -> float:
    """From nominal: where the lines together are strongest, or 0 if they are too weak to say."""
    weights = stretch.weights
    remainders = _without_drift(stretch.tunes[:, None], stretch, lines)[:, 0]
    frequencies_hz, powers = _periodogram(weights * remainders, lines.frame_rate_hz)
    noise = np.median(powers) / np.log(2)  # the mean of exponentially distributed powers
    steps = round(_FARTHEST_OFFSET_HZ / _OFFSET_STEP_HZ)
    offsets_hz = np.arange(-steps, steps + 1, dtype=np.float64) * _OFFSET_STEP_HZ
    aliases_hz = lines.aliases_hz(offsets_hz[:, None])[:, is_fitted]
    totals = np.interp(aliases_hz, frequencies_hz, powers).sum(axis=1)
    is_proven = 2 * (totals.max() - totals[steps]) > _PROVEN_OFFSET * noise
    return float(offsets_hz[totals.argmax()]) if is_proven else 0.0


def _least_squares(stretch: Stretch, lines: Lines, aliases_hz: Doubles) -> _Fit:
    """A cosine and a sine for each line. They lose to the drift just what the tunes do."""
    times_s = np.arange(len(stretch.tunes)) / lines.frame_rate_hz
    phases = 2 * np.pi * np.outer(times_s, aliases_hz)
    columns = np.column_stack((stretch.tunes, np.cos(phases), np.sin(phases)))
    remainders = _without_drift(columns, stretch, lines)
    tunes = remainders[:, 0]
    waves = remainders[:, 1:]
    weighted = waves.T * stretch.weights
    ridge = _RIDGE * stretch.weights.sum() * np.eye(len(weighted))
    covariance = np.linalg.inv(weighted @ waves + ridge)
    amplitudes = covariance @ (weighted @ tunes)
    return _Fit(
        powers=(amplitudes**2).reshape(2, -1).sum(axis=0),
        informations=1 / covariance.diagonal().reshape(2, -1).mean(axis=0),
        residuals=tunes - waves @ amplitudes,
        free_share=1 - len(amplitudes) / np.count_nonzero(stretch.weights),
    )


class _Beside(NamedTuple):
    power: Doubles
    """In the line's band, less the noise's share."""
    noise: Doubles
    """Its variance around the line ÷ what the weights say."""
    modes: Doubles


def _beside_lines(
    fit: _Fit, weights: Doubles, aliases_hz: Doubles, reaches_hz: Doubles, frame_rate_hz: float
) -> _Beside:
    """What the residuals hold within reach of each line, and on the flanks beyond."""
    frequencies_hz, powers = _periodogram(weights * fit.residuals, frame_rate_hz)
    powers /= weights.sum()  # noise now has the mean 1, if the weights are right
    distances_hz = np.abs(frequencies_hz - aliases_hz[:, None])
    in_band = distances_hz < reaches_hz[:, None]
    on_flanks = (distances_hz < reaches_hz[:, None] + _FLANK_HZ) & ~in_band.any(axis=0)

    # One steady sinusoid spreads over so many bins of a band, the more the more gaps there are.
    spread = _periodogram(weights / weights.sum(), frame_rate_hz)[1]
    mode_bins = np.interp(reaches_hz, frequencies_hz, 2 * np.cumsum(spread) - 1)
    band_modes = np.maximum(in_band.sum(axis=1) / mode_bins, 1)
    flank_modes = on_flanks.sum(axis=1) / mode_bins + _MEAN_NOISE_MODES

    mean_noise = powers.mean() / fit.free_share
    flank_power = (powers * on_flanks).sum(axis=1) / mode_bins
    noise = (flank_power + _MEAN_NOISE_MODES * mean_noise) / flank_modes
    band_power = (powers * in_band).sum(axis=1) / mode_bins
    excess = band_power - noise * (band_modes - 1)  # the fit has taken one mode
    return _Beside(
        power=4 * excess / weights.sum(),
        noise=noise,
        modes=band_modes + band_modes**2 / flank_modes,  # with the doubt about the noise
    )
