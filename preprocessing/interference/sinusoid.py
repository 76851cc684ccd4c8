"""Fit one sinusoid, whose frequency may sweep during the frame, to complex spectrum bins."""

import functools
import math

import numpy as np
import scipy.fft

from preprocessing.arrays import Complexes, Floats
from preprocessing.kernels.jit import f32, kernel
from preprocessing.periodogram import tukey_window

FIT_BINS = 6
"""A fit uses this many bins on each side of the peak."""
_SKIRT_BINS = 96  # a line is subtracted this far out
_STEPS_PER_BIN = 64
_SWEEP_STEP, _WIDEST_SWEEP = 0.125, 7.0  # bins per frame
_TABLE_SAMPLES = 1024
# The searches: ever shorter steps in the frequency, or in (frequency, sweep).
_STEADY_STEPS, _TRIAL_SWEEPS = (0.35, 0.15, 0.03), (-6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 6.0)
_SWEPT_STEPS = ((0.3, 0.0), (0.0, 1.0), (0.1, 0.0), (0.0, 0.25), (0.03, 0.0))
_LONGEST_LEAP = 1.5  # steps
_NOISE_LEFT = 2.5 * FIT_BINS  # noise leaves more unexplained in one fit of five
_SWEEP_GAIN = 0.7  # a sweep is real if it leaves no more than this share of the rest
_LEAST_BACKGROUND = 0.9  # of the floor


@functools.cache
def window_response(taper: float) -> Complexes:
    """A tapered sinusoid's spectrum, by its sweep and by the distance's fraction and whole bins.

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


@kernel
def _response_at(response: Complexes, distance: float, sweep: float) -> complex:
    row = min(int(abs(sweep) / _SWEEP_STEP + 0.5), len(response) - 1)
    position = abs(distance) * _STEPS_PER_BIN
    whole, step = divmod(int(position), _STEPS_PER_BIN)
    here, ahead = response[row, step, whole], response[row, step + 1, whole]
    value = here + (position - int(position)) * (ahead - here)
    return value if sweep >= 0 else value.conjugate()


@kernel
def project(
    bins: Complexes, response: Complexes, peak: int, centre: float, sweep: float
) -> tuple[complex, float]:
    """Amplitude of the best such sinusoid, and the energy that it explains."""
    overlap, norm = 0j, 0.0
    for k in range(peak - FIT_BINS, peak + FIT_BINS + 1):
        shape = _response_at(response, k - centre, sweep)
        overlap += bins[k] * shape.conjugate()
        norm += shape.real**2 + shape.imag**2
    return overlap / norm, (overlap.real**2 + overlap.imag**2) / norm


@kernel
def _climb(
    bins: Complexes,
    response: Complexes,
    peak: int,
    centre: float,
    sweep: float,
    step: float,
    sweep_step: float,
) -> tuple[float, float]:
    """To the top of the parabola through three fits along (step, sweep_step)."""
    back = project(bins, response, peak, centre - step, sweep - sweep_step)[1]
    here = project(bins, response, peak, centre, sweep)[1]
    ahead = project(bins, response, peak, centre + step, sweep + sweep_step)[1]
    curvature = max(2 * here - back - ahead, 1e-9 * here, 1e-300)
    steps = min(max((ahead - back) / (2 * curvature), -_LONGEST_LEAP), _LONGEST_LEAP)
    return centre + steps * step, sweep + steps * sweep_step


@kernel
def fit_steady(bins: Complexes, response: Complexes, peak: int) -> float:
    """The maximum-likelihood frequency, in bins."""
    centre = float(peak)
    for step in _STEADY_STEPS:
        centre = _climb(bins, response, peak, centre, 0.0, step, 0.0)[0]
    return centre


@kernel
def fit_swept(
    bins: Complexes, power: Floats, response: Complexes, peak: int
) -> tuple[float, float]:
    """The frequency at mid-frame and the sweep, in bins."""
    total, moment = 0.0, 0.0
    for k in range(peak - FIT_BINS, peak + FIT_BINS + 1):
        total, moment = total + power[k], moment + power[k] * k
    centre, sweep, best = moment / total, 0.0, 0.0
    for trial in _TRIAL_SWEEPS:
        energy = project(bins, response, peak, centre, trial)[1]
        if energy > best:
            sweep, best = trial, energy
    for step, sweep_step in _SWEPT_STEPS:
        centre, sweep = _climb(bins, response, peak, centre, sweep, step, sweep_step)
    return centre, sweep


@kernel
def subtract(
    bins: Complexes,
    power: Floats,
    response: Complexes,
    centre: float,
    sweep: float,
    amplitude: complex,
    strength: float,
) -> None:
    """Take a sinusoid out of `bins` and `power`, with the skirts that its strength lifts."""
    reach = min(int(FIT_BINS + math.sqrt(strength)), _SKIRT_BINS)
    for k in range(max(int(centre) - reach, 0), min(int(centre) + reach + 1, len(bins))):
        before = bins[k].real ** 2 + bins[k].imag ** 2
        bins[k] -= amplitude * _response_at(response, k - centre, sweep)
        power[k] *= (bins[k].real ** 2 + bins[k].imag ** 2) / (before + f32(1e-36))


@kernel
def best_fit(
    bins: Complexes, power: Floats, response: Complexes, peak: int
) -> tuple[float, float, complex, float, float]:
    """Centre, sweep, amplitude, and the line's and the background's power ÷ floor."""
    unit = power[peak] / (bins[peak].real ** 2 + bins[peak].imag ** 2 + 1e-36)
    energy = 0.0
    for k in range(peak - FIT_BINS, peak + FIT_BINS + 1):
        energy += np.float64(bins[k].real) ** 2 + np.float64(bins[k].imag) ** 2
    centre, sweep = fit_steady(bins, response, peak), 0.0
    amplitude, explained = project(bins, response, peak, centre, sweep)
    if (energy - explained) * unit > _NOISE_LEFT:
        swept_centre, swept = fit_swept(bins, power, response, peak)
        swept_amplitude, swept_explained = project(bins, response, peak, swept_centre, swept)
        if energy - swept_explained < _SWEEP_GAIN * (energy - explained):
            centre, sweep, amplitude, explained = (
                swept_centre,
                swept,
                swept_amplitude,
                swept_explained,
            )
    background = max((energy - explained) * unit / (2 * FIT_BINS - 0.5), _LEAST_BACKGROUND)
    return centre, sweep, amplitude, explained * unit, background
