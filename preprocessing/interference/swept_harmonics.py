"""Subtract the revolution harmonics that a ramp sweeps, before their skirts can spoil the floor.

With its sweep undone, a harmonic is the frame's window times a slow envelope. A polynomial stands
for that, and so takes up small errors of f_rev and of its ramp, and the detector's response.
Frequencies are in spectrum bins, and times in frames from the middle.
"""

import cmath
import math

import numpy as np

from preprocessing.arrays import Complexes, FloatRows
from preprocessing.kernels.complex_fft import ComplexFft
from preprocessing.kernels.jit import clear, f32, kernel
from preprocessing.kernels.state import State
from preprocessing.periodogram import Periodogram, tukey_window

_SAMPLES = 1024  # of a harmonic's signal; its sweep and its skirts must fit into so many bins
_SKIRT_BINS = 128  # on each side; the window's skirt is 96 dB down there
_CORE_BINS = 8  # on each side of the sweep, for an error of f_rev
_STRONG = 30.0  # times the outer skirt's power, in the core; a weaker one has no skirts to speak of
_TERMS = 8  # of the polynomial, which follows a tone half a bin off to −90 dB
_LAG = 32  # samples; the phase advance over it places a tone within 16 bins
_EXPLAINED = 0.5  # of the core's energy; with less it is no line, but a coasting beam's band


@kernel
def _energy(bins: Complexes, first: int, stop: int) -> tuple[float, int]:
    """Of those bins from `first` to `stop` that are in the band, and their number."""
    part = bins[max(first, 0) : max(stop, 0)]
    total = f32(0)
    for k in range(len(part)):
        total += part[k].real * part[k].real + part[k].imag * part[k].imag
    return float(total), len(part)


@kernel
def _is_strong(bins: Complexes, first: int, stop: int) -> bool:
    """Whether a core stands out of the outer half of the skirt, on one side or the other."""
    core, core_bins = _energy(bins, first, stop)
    for start in (first - _SKIRT_BINS, stop + _SKIRT_BINS // 2):
        skirt, skirt_bins = _energy(bins, start, start + _SKIRT_BINS // 2)
        if core * skirt_bins > _STRONG * skirt * core_bins:
            return True
    return False


@kernel
def _mix(signal: Complexes, frequency: float, sweep: float) -> None:
    """signal × exp(2πi (frequency × t + sweep × t² / 2))."""
    step = 1 / len(signal)
    phasor = cmath.exp(1j * math.pi * (sweep / 4 - frequency))
    turn = cmath.exp(2j * math.pi * step * (frequency + sweep * (step - 1) / 2))
    turn_change = cmath.exp(2j * math.pi * step * step * sweep)
    for m in range(len(signal)):
        signal[m] *= np.complex64(phasor)
        phasor *= turn
        turn *= turn_change


@kernel
def _frequency_of(signal: Complexes) -> float:
    product = np.complex64(0)
    later = signal[_LAG:]
    for m in range(len(later)):
        product += later[m] * signal[m].conjugate()
    return cmath.phase(complex(product)) / (2 * math.pi) * len(signal) / _LAG


class SweptHarmonics(State):
    """For one band."""

    _fft: ComplexFft
    _first_bin: float
    _envelopes: FloatRows
    """(_TERMS, _SAMPLES): orthonormal products of the window and polynomials."""
    _signal: Complexes

    def __init__(self, periodogram: Periodogram) -> None:
        self._fft = ComplexFft(_SAMPLES)
        self._first_bin = periodogram.bin_span[0]
        polynomials = np.vander(np.linspace(-1, 1, _SAMPLES), _TERMS)
        window = tukey_window(_SAMPLES, periodogram.taper)
        envelopes, _ = np.linalg.qr(window[:, np.newaxis] * polynomials)
        self._envelopes = np.ascontiguousarray(envelopes.T, np.float32)
        self._signal = np.zeros(_SAMPLES, np.complex64)

    @kernel
    def subtract(self, bins: Complexes, spacing: float, sweep: float) -> None:
        """Take the strong ones out. `spacing` is f_rev, and `sweep` its relative change."""
        lowest = max(math.floor(self._first_bin / spacing), 1)
        highest = math.ceil((self._first_bin + len(bins)) / spacing)
        for harmonic in range(lowest, highest + 1):
            middle = round(harmonic * spacing - self._first_bin)
            sweep_bins = harmonic * spacing * sweep
            core = math.ceil(abs(sweep_bins) / 2) + _CORE_BINS
            is_narrow = core + _SKIRT_BINS < _SAMPLES // 2
            if is_narrow and _is_strong(bins, middle - core, middle + core + 1):
                self._subtract_one(bins, middle, core, sweep_bins)

    @kernel
    def _subtract_one(self, bins: Complexes, middle: int, core: int, sweep_bins: float) -> None:
        fft = self._fft
        signal = self._signal
        first = max(middle - core - _SKIRT_BINS, 0)
        stop = min(middle + core + _SKIRT_BINS + 1, len(bins))
        # The signs move time 0 to the frame's start, and reversed bins invert the transform.
        clear(fft.pairs)
        for k in range(first, stop):
            sign = f32(1 - 2 * ((k - middle) % 2))
            fft.samples[(middle - k) % _SAMPLES] = bins[k] * sign
        fft.transform()
        for m in range(_SAMPLES):
            signal[m] = complex(fft.real[m] / _SAMPLES, fft.imag[m] / _SAMPLES)

        _mix(signal, 0.0, -sweep_bins)
        offset = _frequency_of(signal)
        _mix(signal, -offset, 0.0)
        explained = _SAMPLES * self._project(signal, fft.samples)
        core_energy, _ = _energy(bins, middle - core, middle + core + 1)
        if not explained > _EXPLAINED * core_energy:
            return
        _mix(fft.samples, offset, sweep_bins)

        fft.transform()
        for k in range(first, stop):
            sign = f32(1 - 2 * ((k - middle) % 2))
            at = (k - middle) % _SAMPLES
            bins[k] -= complex(sign * fft.real[at], sign * fft.imag[at])

    @kernel
    def _project(self, signal: Complexes, fitted: Complexes) -> float:
        """Fill `fitted` with the least-squares sum of the envelopes, and give its energy."""
        clear(fitted)
        energy = 0.0
        for term in range(_TERMS):
            envelope = self._envelopes[term]
            real = imag = f32(0)
            for m in range(len(signal)):
                real += envelope[m] * signal[m].real
                imag += envelope[m] * signal[m].imag
            for m in range(len(signal)):
                fitted[m] += complex(envelope[m] * real, envelope[m] * imag)
            energy += float(real) ** 2 + float(imag) ** 2
        return energy
