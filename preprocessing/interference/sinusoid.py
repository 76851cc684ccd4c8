"""Fit one sinusoid, whose frequency may sweep during the frame, to complex spectrum bins.

The model is bins[k] = amplitude × R(k − centre, sweep), where R is the window's response. A centre
is the frequency at mid-frame in bins, and a sweep is its change over the frame in bins.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from preprocessing.arrays import Complexes, Doubles, Floats
from preprocessing.kernels.jit import f32, kernel
from preprocessing.periodogram import tukey_window

FIT_BINS = 6
"""A fit uses this many bins on each side of the peak."""

# The table of the window's response.
_SKIRT_BINS = 96  # a line is subtracted this far out
_STEPS_PER_BIN = 64  # it is interpolated linearly between them
_SWEEP_STEP = 0.125  # bins per frame, between its rows
_WIDEST_SWEEP = 7.0  # bins per frame; a wider one spills out of the fitted bins
_TABLE_SAMPLES = 1024  # in units of bins, the response hardly depends on the frame's length

# The searches.
_STEADY_STEPS = (0.35, 0.15, 0.03)  # bins; ever shorter
_TRIAL_SWEEPS = (-6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 6.0)  # bins per frame; the best is the start
_SWEPT_STEPS = ((0.3, 0.0), (0.0, 1.0), (0.1, 0.0), (0.0, 0.25), (0.03, 0.0))  # (centre, sweep)
_LONGEST_MOVE = 1.5  # steps; a parabola is not trusted further

_NOISE_RESIDUAL = 2.5 * FIT_BINS  # times the floor; noise leaves more in one fit of five
_SWEPT_RESIDUAL = 0.7  # of the steady fit's residual; a sweep that leaves less is real
_LEAST_BACKGROUND = 0.9  # of the floor; a lower one is chance


class SinusoidFit(NamedTuple):
    """The sinusoid that best explains the bins around a peak."""

    centre: float
    sweep: float
    amplitude: complex
    """In the unit of the bins."""
    strength: float
    """Its energy ÷ the floor of one bin."""
    background: float
    """The power that it leaves in each bin ÷ the floor."""


class _Projection(NamedTuple):
    """The least-squares amplitude at one centre and sweep, and the energy that it explains."""

    centre: float
    sweep: float
    amplitude: complex
    energy: float


@functools.cache
def window_response(taper: float) -> Complexes:
    """A tapered sinusoid's spectrum R, as sweeps × fractions of a bin × whole bins of distance.

    In this order, the values that one fit needs lie side by side.
    """
    length = _TABLE_SAMPLES
    time = np.arange(length) / length - 0.5
    sweeps = np.arange(0, _WIDEST_SWEEP + _SWEEP_STEP, _SWEEP_STEP)[:, None]
    signals = (tukey_window(length, taper) * np.exp(1j * np.pi * sweeps * time**2)) / length
    steps = np.arange((_SKIRT_BINS + 2) * _STEPS_PER_BIN + 1)
    spectra = scipy.fft.fft(signals.astype(np.complex64), length * _STEPS_PER_BIN)[:, steps]
    centred = spectra * np.exp(1j * np.pi * steps / _STEPS_PER_BIN)
    places = np.arange(_STEPS_PER_BIN + 1)[:, None] + _STEPS_PER_BIN * np.arange(_SKIRT_BINS + 2)
    return np.ascontiguousarray(centred[:, places], np.complex64)


def steady_response(response: Complexes, distances: Doubles) -> Doubles:
    """R without a sweep, which is real, at any distances in bins. It ends with the table."""
    values = response[0, :_STEPS_PER_BIN].real.T.ravel()
    steps = np.abs(distances) * _STEPS_PER_BIN
    return np.asarray(np.interp(steps, np.arange(len(values)), values, right=0))


@kernel
def _response_at(response: Complexes, distance: float, sweep: float) -> complex:
    row = min(int(abs(sweep) / _SWEEP_STEP + 0.5), len(response) - 1)
    position = abs(distance) * _STEPS_PER_BIN
    whole, step = divmod(int(position), _STEPS_PER_BIN)
    here = response[row, step, whole]
    ahead = response[row, step + 1, whole]
    value = here + (position - int(position)) * (ahead - here)
    return value if sweep >= 0 else value.conjugate()


@kernel
def _project(
    bins: Complexes, response: Complexes, peak: int, centre: float, sweep: float
) -> _Projection:
    """amplitude = Σ bins R* / Σ |R|², and energy = |Σ bins R*|² / Σ |R|², around the peak."""
    overlap = 0j
    norm = 0.0
    for k in range(peak - FIT_BINS, peak + FIT_BINS + 1):
        shape = _response_at(response, k - centre, sweep)
        overlap += bins[k] * shape.conjugate()
        norm += shape.real**2 + shape.imag**2
    energy = (overlap.real**2 + overlap.imag**2) / norm
    return _Projection(centre=centre, sweep=sweep, amplitude=overlap / norm, energy=energy)


@kernel
def _steps_to_maximum(
    bins: Complexes,
    response: Complexes,
    peak: int,
    centre: float,
    sweep: float,
    centre_step: float,
    sweep_step: float,
) -> float:
    """How many steps away the top of the parabola through three fits' energies lies."""
    back = _project(bins, response, peak, centre - centre_step, sweep - sweep_step).energy
    here = _project(bins, response, peak, centre, sweep).energy
    ahead = _project(bins, response, peak, centre + centre_step, sweep + sweep_step).energy
    curvature = max(2 * here - back - ahead, 1e-9 * here, 1e-300)
    return min(max((ahead - back) / (2 * curvature), -_LONGEST_MOVE), _LONGEST_MOVE)


@kernel
def _fit_steady(bins: Complexes, response: Complexes, peak: int) -> _Projection:
    """The maximum-likelihood sinusoid of constant frequency."""
    centre = float(peak)
    sweep = sweep_step = 0.0
    for step in _STEADY_STEPS:
        centre += step * _steps_to_maximum(bins, response, peak, centre, sweep, step, sweep_step)
    return _project(bins, response, peak, centre, sweep)


@kernel
def _fit_swept(bins: Complexes, power: Floats, response: Complexes, peak: int) -> _Projection:
    """The same with a sweep, starting from the power's centroid."""
    total = moment = 0.0
    for k in range(peak - FIT_BINS, peak + FIT_BINS + 1):
        total += power[k]
        moment += power[k] * k
    centre = moment / total
    sweep = 0.0
    most_energy = 0.0
    for trial in _TRIAL_SWEEPS:
        energy = _project(bins, response, peak, centre, trial).energy
        if energy > most_energy:
            sweep = trial
            most_energy = energy
    for centre_step, sweep_step in _SWEPT_STEPS:
        steps = _steps_to_maximum(bins, response, peak, centre, sweep, centre_step, sweep_step)
        centre += steps * centre_step
        sweep += steps * sweep_step
    return _project(bins, response, peak, centre, sweep)


@kernel
def best_fit(bins: Complexes, power: Floats, response: Complexes, peak: int) -> SinusoidFit:
    """A steady sinusoid near bin `peak`, or a swept one if that fits much better.

    `power` is |bins|² ÷ the floor, and `response` is from `window_response`.
    """
    inverse_floor = power[peak] / (bins[peak].real ** 2 + bins[peak].imag ** 2 + 1e-36)
    energy = 0.0
    for k in range(peak - FIT_BINS, peak + FIT_BINS + 1):
        energy += np.float64(bins[k].real) ** 2 + np.float64(bins[k].imag) ** 2
    best = _fit_steady(bins, response, peak)
    if (energy - best.energy) * inverse_floor > _NOISE_RESIDUAL:
        swept = _fit_swept(bins, power, response, peak)
        if energy - swept.energy < _SWEPT_RESIDUAL * (energy - best.energy):
            best = swept
    free_bins = 2 * FIT_BINS - 0.5  # the three fitted numbers use up one and a half complex bins
    background = (energy - best.energy) * inverse_floor / free_bins
    return SinusoidFit(
        centre=best.centre,
        sweep=best.sweep,
        amplitude=best.amplitude,
        strength=best.energy * inverse_floor,
        background=max(background, _LEAST_BACKGROUND),
    )


@kernel
def subtract(bins: Complexes, power: Floats, response: Complexes, fit: SinusoidFit) -> None:
    """Take a sinusoid out of `bins` and `power`, with the skirts that its strength lifts."""
    reach = min(int(FIT_BINS + math.sqrt(fit.strength)), _SKIRT_BINS)
    middle = int(fit.centre)
    for k in range(max(middle - reach, 0), min(middle + reach + 1, len(bins))):
        before = bins[k].real ** 2 + bins[k].imag ** 2
        bins[k] -= fit.amplitude * _response_at(response, k - fit.centre, fit.sweep)
        after = bins[k].real ** 2 + bins[k].imag ** 2
        power[k] *= after / (before + f32(1e-36))
