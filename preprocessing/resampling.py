"""Take a ramp of f_rev out of a frame, by resampling it to even steps of revolution phase.

Times are in frames from the middle, and frequencies in spectrum bins from 0 Hz. The `sweep` ε is
the relative change of f_rev within the frame. At time t the revolution phase has advanced as far as
it would by τ = t + ε (t² − 1/4) / 2 without a ramp, counted so that the frame's ends stay in place.
In τ, all that follows f_rev is steady, and what stands still in Hz is swept. So this comes after
the floor and the tones have been taken out, and it starts from the band's bins: that also makes it
the same for real and IQ samples, in any Nyquist zone.
"""

import math
from functools import cached_property

import numpy as np

from preprocessing.arrays import Complexes, Floats
from preprocessing.interference.swept_harmonics import SweptHarmonics
from preprocessing.kernels.complex_fft import ComplexFft, quick_length
from preprocessing.kernels.jit import clear, f32, kernel
from preprocessing.kernels.lanes import (
    LANES,
    ComplexLanes,
    Lanes,
    conjugate,
    join,
    lane_numbers,
    load,
    store,
    to_pairs,
)
from preprocessing.kernels.state import State
from preprocessing.periodogram import Periodogram

_OVERSAMPLING = 2  # samples for each bin; a cubic spline is then off by 1 % at the band's ends
_FEWEST_SAMPLES = 1024  # so that the few at each end which are left out lie deep in the taper
_LEAST_SWEEP_BINS = 1.0  # at the top of the band; less hides in the window's own width
_WIDEST_SWEEP = 0.5  # of the band, at its top
_LARGEST_SWEEP = 0.1  # relative; no ramp is straight over more
_LEAST_SEEN = 0.5  # of the frame; a bin that was swept through hidden ones for longer is hidden
_STRETCH_BINS = 128  # over so many, the sweep counts as constant for that share


@kernel
def _phasor(turns: Lanes) -> ComplexLanes:
    """exp(2πi turns), for under one turn: Taylor's series for a quarter of it, squared twice."""
    angle = turns * (math.pi / 2)
    square = angle * angle
    cosine = 1 + square * (-1 / 2 + square * (1 / 24 + square * (-1 / 720 + square * (1 / 40320))))
    sine = angle * (1 + square * (-1 / 6 + square * (1 / 120 + square * (-1 / 5040))))
    quarter = join(cosine, sine)
    half = quarter * quarter
    return half * half


@kernel
def _spline(fft: ComplexFft, at: int, beyond: Lanes) -> ComplexLanes:
    """The cubic B-spline through the transform's result, at (at + lane + beyond[lane])."""
    before = 1 - beyond
    first = before * before * before * (1 / 6)
    second = 2 / 3 - beyond * beyond * (1 - 0.5 * beyond)
    last = beyond * beyond * beyond * (1 / 6)
    third = 1 - first - second - last
    return (
        join(load(fft.real, at - 1), load(fft.imag, at - 1)) * first
        + join(load(fft.real, at), load(fft.imag, at)) * second
        + join(load(fft.real, at + 1), load(fft.imag, at + 1)) * third
        + join(load(fft.real, at + 2), load(fft.imag, at + 2)) * last
    )


@kernel
def _whiten(bins: Complexes, power: Floats, weight: Floats, gain: Floats, out: Floats) -> None:
    """out = gain × the conjugate bins, scaled to have `power`; 0 where hidden. It holds pairs."""
    for k in range(len(bins)):
        real = bins[k].real
        imag = bins[k].imag
        scale = gain[k] * np.sqrt(power[k] / (real * real + imag * imag + f32(1e-36)))
        scale = scale if weight[k] > 0 else f32(0)
        out[2 * k] = scale * real
        out[2 * k + 1] = -scale * imag


@kernel
def _take(real: Floats, imag: Floats, gain: Floats, bins: Complexes, power: Floats) -> None:
    for k in range(len(bins)):
        part = gain[k] * real[k]
        other = gain[k] * imag[k]
        bins[k] = complex(part, other)
        power[k] = part * part + other * other


class Resampler(State):
    """For one band. The band's middle bin is mixed down to 0."""

    _fft: ComplexFft
    _first_bin: float
    _samples_per_bin: float
    _gain_before: Floats
    """For each bin: undoes the spline's loss, and moves time 0 from mid-frame to its start."""
    _gain_after: Floats
    """For each bin: moves time 0 back, and undoes the gain of the two transforms."""
    _shown_below: Floats
    """For each bin, and one more: how many lower ones were not hidden."""

    def __init__(self, periodogram: Periodogram) -> None:
        bins = len(periodogram.frequencies_hz)
        length = quick_length(max(_OVERSAMPLING * bins, _FEWEST_SAMPLES))
        self._fft = ComplexFft(length)
        self._first_bin = periodogram.bin_span[0]
        self._samples_per_bin = periodogram.samples_per_bin
        offsets = np.arange(bins) - bins // 2
        signs = 1 - 2 * (offsets % 2)
        spline_response = (2 + np.cos(2 * np.pi * offsets / length)) / 3
        self._gain_before = (signs / spline_response).astype(np.float32)
        self._gain_after = (signs / length).astype(np.float32)
        self._shown_below = np.zeros(bins + 1, np.float32)

    @kernel
    def resample(self, bins: Complexes, power: Floats, weight: Floats, sweep: float) -> None:
        """Replace the three arrays by those of the resampled frame.

        `power` is |bins|² ÷ the floor, and `weight` is 0 where hidden. The new bins' floor is 1.
        """
        fft = self._fft
        middle = len(bins) // 2
        wrapped = len(fft.samples) - middle  # where the bins below the middle one lie
        gain = self._gain_before
        _whiten(bins[middle:], power[middle:], weight[middle:], gain[middle:], fft.pairs)
        clear(fft.pairs[2 * (len(bins) - middle) : 2 * wrapped])
        _whiten(bins[:middle], power, weight, gain, fft.pairs[2 * wrapped :])
        fft.transform()  # of the conjugate bins: it gives the conjugate signal
        self._interpolate(self._first_bin + middle, sweep)
        fft.transform()
        gain = self._gain_after
        _take(fft.real, fft.imag, gain[middle:], bins[middle:], power[middle:])
        _take(fft.real[wrapped:], fft.imag[wrapped:], gain, bins[:middle], power)
        self._allow_for_hidden(power, weight, sweep)

    @kernel
    def _interpolate(self, carrier: float, sweep: float) -> None:
        """samples(τ) = signal(t) × exp(2πi carrier (t − τ)), eight at a time."""
        fft = self._fft
        length = len(fft.samples)
        half_block = (LANES - 1) / 2
        from_middle = lane_numbers() - half_block
        clear(fft.pairs[: 2 * LANES])
        clear(fft.pairs[2 * (length - LANES) :])
        for first in range(LANES, length - LANES, LANES):
            tau = (first + half_block) / length - 0.5
            pace = math.sqrt(1 + sweep * (2 * tau + sweep / 4))  # dτ / dt, which is 1 + ε t
            delay = (2 * tau + sweep / 4) / (1 + pace) - tau  # t − τ
            delay_slope = 1 / pace - 1
            whole_samples = math.floor(delay * length)
            beyond = from_middle * delay_slope + (delay * length - whole_samples)
            turns = carrier * delay - math.floor(carrier * delay + 0.5)
            rotation = _phasor(from_middle * (carrier * delay_slope / length) + turns)
            signal = conjugate(_spline(fft, first + whole_samples, beyond))
            store(fft.pairs, 2 * first, to_pairs(signal * rotation))

    @kernel
    def _allow_for_hidden(self, power: Floats, weight: Floats, sweep: float) -> None:
        """A new bin has swept through the old ones, and has seen nothing while in a hidden one.

        It has then less noise, less signal and fewer samples, all by the same share.
        """
        shown_below = self._shown_below
        count = len(weight)
        shown = 0
        for k in range(count):
            shown += weight[k] > 0
            shown_below[k + 1] = shown
        full_weight = f32(self._samples_per_bin)
        for first in range(0, count, _STRETCH_BINS):
            stop = min(first + _STRETCH_BINS, count)
            reach = round(abs(sweep) * (self._first_bin + (first + stop) / 2) / 2)
            shown_near = shown_below[min(stop + reach, count)] - shown_below[max(first - reach, 0)]
            if shown_near == stop - first + 2 * reach:
                continue  # the usual stretch, with nothing hidden near it
            for k in range(first, stop):
                passed = shown_below[min(k + reach + 1, count)] - shown_below[max(k - reach, 0)]
                seen = passed / f32(2 * reach + 1)
                weight[k] = seen * full_weight if seen > _LEAST_SEEN else 0
                power[k] = power[k] / seen if seen > _LEAST_SEEN else 1


class RampRemover:
    """What the planes share for a ramp. Its parts are large, and are made at the first one."""

    def __init__(self, periodogram: Periodogram) -> None:
        self._periodogram = periodogram
        self._top_bin = periodogram.bin_span[1]

    def suits(self, sweep: float) -> bool:
        """Whether such a sweep shows, and can be taken out. Welch's average has no phases."""
        periodogram = self._periodogram
        widest_bins = _WIDEST_SWEEP * len(periodogram.frequencies_hz)
        is_in_range = _LEAST_SWEEP_BINS < abs(sweep) * self._top_bin < widest_bins
        return is_in_range and abs(sweep) < _LARGEST_SWEEP and periodogram.segments == 1

    @cached_property
    def harmonics(self) -> SweptHarmonics:
        """For the bins as they come."""
        return SweptHarmonics(self._periodogram)

    @cached_property
    def resampler(self) -> Resampler:
        """For the bins once they are cleaned."""
        return Resampler(self._periodogram)
