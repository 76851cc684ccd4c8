"""The frequency of a line whose amplitude may change, as a kicked beam's does when it decoheres.

Squaring a signal with any real envelope leaves a tone at twice its frequency: the nonlinear least
squares estimate of Besson and Stoica (1995). Frequencies are in spectrum bins, and times in frames
from the middle.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Complexes, Doubles
from preprocessing.kernels.jit import kernel

_REACHES = (4, 8, 16, 32, 64)  # bins; a quick decay needs many, and a neighbour allows few
_SKIRT_BINS = 24  # a reach that takes in the skirts of the frame's window
_OUTER_SHARE = 0.08  # of its energy, in the outer half of a reach that holds the line
_IN_PHASE = 16.0  # times the power in quadrature. A random sideband has as much of each
_VISIBLE = 11.0  # times the noise power; where the envelope is lower, it tells nothing
_LOPSIDED = 0.7  # the circular mean's length, for an envelope that dies away within the frame
_FILTER_BANDWIDTH = 0.7  # the noise bandwidth of the filter in `_envelope` ÷ its full width
_OVERSAMPLING = 3  # times in the envelope, for each bin
_NEWTON_STEPS = 6  # at most
_LEAST_SIGMA = 2e-4  # bins; also the step at which the iteration ends
_TRUNCATION_ERROR = 0.3  # of reach × (outer share)², in bins: the bias from cutting off the skirts


class LineFrequency(NamedTuple):
    """In spectrum bins."""

    centre: float
    sigma: float
    """Infinite if the line is not coherent."""


@kernel
def _envelope(bins: Complexes, centre: float, reach: int, times: Doubles) -> NDArray[np.complex128]:
    """The signal within reach of `centre`, mixed down from there, and turned to be real."""
    signal = np.zeros(len(times), np.complex128)
    for k in range(max(math.ceil(centre - reach), 0), min(int(centre + reach) + 1, len(bins))):
        offset = k - centre
        window = math.cos(math.pi / 2 * (offset / reach) ** 2)
        wave = window * bins[k] * cmath.exp(2j * math.pi * offset * times[0])
        rotation = cmath.exp(2j * math.pi * offset * (times[1] - times[0]))
        for t in range(len(times)):
            signal[t] += wave
            wave *= rotation
    square = 0j
    for t in range(len(times)):
        square += signal[t] ** 2
    return signal * cmath.exp(-0.5j * cmath.phase(square))


@kernel
def _outer_share(bins: Complexes, centre: float, reach: int, floor: float) -> float:
    """The share of a line's energy in the outer half of a reach, plus one sigma of noise."""
    whole = floor
    outer = 0.0
    for k in range(max(math.ceil(centre - reach), 0), min(int(centre + reach) + 1, len(bins))):
        excess = abs(bins[k]) ** 2 - floor
        whole += excess
        if abs(k - centre) > reach / 2:
            outer += excess
    return (max(outer, 0.0) + floor * math.sqrt(reach)) / max(whole, floor)


@kernel
def _envelope_times(bins: Complexes, centre: float, reach: int) -> Doubles:
    """Even steps over one frame, shifted a little toward the end at which the line is strong."""
    count = _OVERSAMPLING * 2 * reach
    times = (np.arange(count) + 0.5) / count - 0.5
    power = np.abs(_envelope(bins, centre, reach, times)) ** 2
    circular_mean = 0j
    for t in range(count):
        circular_mean += power[t] / power.sum() * cmath.exp(2j * math.pi * times[t])
    if abs(circular_mean) > _LOPSIDED:  # the filter rings beyond the frame's end, and that wraps
        times += math.copysign(1 / reach, circular_mean.imag)
    return times


@kernel
def _fit(bins: Complexes, centre: float, reach: int, floor: float) -> LineFrequency:
    """Move the centre until the envelope's phase has no slope in time.

    An error δ of the centre turns an envelope a(t) into a(t) (1 + 2πi δ (t − t₀)), where t₀ is
    the mean time of its power. So δ is the regression of the imaginary part on 2π a(t) (t − t₀).
    """
    times = _envelope_times(bins, centre, reach)
    noise = floor * reach * _FILTER_BANDWIDTH  # power, in each of the two phases
    information = in_phase = quadrature = 0.0
    for _ in range(_NEWTON_STEPS):
        signal = _envelope(bins, centre, reach, times)
        amplitude = signal.real * (signal.real**2 > _VISIBLE * noise)
        in_phase = (amplitude**2).mean() + 1e-300
        quadrature = (signal.imag**2).mean()
        mean_time = (amplitude**2 * times).mean() / in_phase
        regressor = amplitude * (times - mean_time)
        information = (regressor**2).mean() + 1e-300
        step = (regressor * signal.imag).mean() / information / (2 * math.pi)
        centre += min(max(step, -1.0), 1.0)
        if abs(step) < _LEAST_SIGMA:
            break
    phase_wander = max(quadrature - noise, 0.0)  # the power in quadrature that is not noise
    if in_phase < _IN_PHASE * max(phase_wander, floor):
        return LineFrequency(centre=centre, sigma=math.inf)
    cramer_rao = (floor / 2 + phase_wander) / information / (2 * math.pi) ** 2
    truncation = _TRUNCATION_ERROR * _outer_share(bins, centre, reach, floor) ** 2 * reach
    sigma = math.sqrt(cramer_rao + truncation**2 + _LEAST_SIGMA**2)
    return LineFrequency(centre=centre, sigma=sigma)


@kernel
def measure_line(bins: Complexes, peak: int, floor: float) -> LineFrequency:
    """The frequency of the line at bin `peak`.

    The phases of `bins` are taken at mid-frame, and `floor` is the noise power of one.
    """
    centre = float(peak)
    for reach in _REACHES:
        if _outer_share(bins, centre, reach, floor) < _OUTER_SHARE:
            # A wider reach cuts less of the window's skirts, unless it takes in a neighbour.
            narrow = _fit(bins, centre, reach, floor)
            wide = _fit(bins, centre, max(reach, _SKIRT_BINS), floor)
            return narrow if narrow.sigma < wide.sigma else wide
    return LineFrequency(centre=centre, sigma=math.inf)
