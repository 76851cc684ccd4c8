"""The frequency of a line whose amplitude may change, as a kicked beam's does when it decoheres.

Squaring a signal with any real envelope leaves a tone at twice its frequency: the nonlinear least
squares estimate of Besson and Stoica (1995). Frequencies are in spectrum bins, and times in frames
from the middle.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Complexes, Doubles
from preprocessing.kernels.jit import kernel

_REACHES = (4, 8, 16, 32, 64)  # bins; a quick decay needs many, and a neighbour allows few
_SKIRT_BINS = 24
_OUTER_SHARE = 0.08  # of its energy, in the outer half of a reach that holds the line
_IN_PHASE = 16.0  # times the power in quadrature. A random sideband has as much of each
_SEEN = 11.0  # times the noise; where the envelope is lower, it tells nothing
_LOPSIDED = 0.7  # the resultant of an envelope that has died away within the frame
_OVERSAMPLING, _NEWTON_STEPS = 3, 6
_LEAST_SIGMA, _CUT_ERROR = 2e-4, 0.3  # bins, and share of the outer energy × the reach


@kernel
def _envelope(bins: Complexes, centre: float, reach: int, times: Doubles) -> NDArray[np.complex128]:
    """The signal within reach of `centre`, mixed down from there, and turned to be real."""
    signal = np.zeros(len(times), np.complex128)
    for k in range(max(math.ceil(centre - reach), 0), min(int(centre + reach) + 1, len(bins))):
        offset, window = k - centre, math.cos(math.pi / 2 * ((k - centre) / reach) ** 2)
        wave = window * bins[k] * cmath.exp(2j * math.pi * offset * times[0])
        turn = cmath.exp(2j * math.pi * offset * (times[1] - times[0]))
        for t in range(len(times)):
            signal[t] += wave
            wave *= turn
    square = 0j
    for t in range(len(times)):
        square += signal[t] ** 2
    return signal * cmath.exp(-0.5j * cmath.phase(square))


@kernel
def _outer_share(bins: Complexes, centre: float, reach: int, floor: float) -> float:
    """The most that noise leaves likely."""
    whole, outer = floor, 0.0
    for k in range(max(math.ceil(centre - reach), 0), min(int(centre + reach) + 1, len(bins))):
        excess = abs(bins[k]) ** 2 - floor
        whole, outer = whole + excess, outer + excess * (abs(k - centre) > reach / 2)
    return (max(outer, 0.0) + floor * math.sqrt(reach)) / max(whole, floor)


@kernel
def _fit(bins: Complexes, centre: float, reach: int, floor: float) -> tuple[float, float]:
    count, noise = _OVERSAMPLING * 2 * reach, floor * reach * 0.7  # in each of the two phases
    times, resultant = (np.arange(count) + 0.5) / count - 0.5, 0j
    power = np.abs(_envelope(bins, centre, reach, times)) ** 2
    for t in range(count):
        resultant += power[t] / power.sum() * cmath.exp(2j * math.pi * times[t])
    if abs(resultant) > _LOPSIDED:  # the filter rings beyond the frame's end, and that wraps around
        times += math.copysign(1 / reach, resultant.imag)
    spread = in_phase = quadrature = 0.0
    for _ in range(_NEWTON_STEPS):
        signal = _envelope(bins, centre, reach, times)
        real = signal.real * (signal.real**2 > _SEEN * noise)
        in_phase, quadrature = (real**2).mean() + 1e-300, (signal.imag**2).mean()
        levers = real * (times - (real**2 * times).mean() / in_phase)
        spread = (levers**2).mean() + 1e-300
        step = (levers * signal.imag).mean() / spread / (2 * math.pi)
        centre += min(max(step, -1.0), 1.0)
        if abs(step) < _LEAST_SIGMA:
            break
    drift = max(quadrature - noise, 0.0)  # of the phase, which noise does not explain
    if in_phase < _IN_PHASE * max(drift, floor):
        return centre, math.inf
    bound = (floor / 2 + drift) / spread / (2 * math.pi) ** 2  # Cramér and Rao's
    cut = _CUT_ERROR * _outer_share(bins, centre, reach, floor) ** 2 * reach
    return centre, math.sqrt(bound + cut**2 + _LEAST_SIGMA**2)


@kernel
def measure_line(bins: Complexes, peak: int, floor: float) -> tuple[float, float]:
    """The centre and its sigma, which is inf unless there is a coherent line at `peak`.

    The phases of `bins` are taken at mid-frame, and `floor` is the noise power of one.
    """
    for reach in _REACHES:
        if _outer_share(bins, float(peak), reach, floor) < _OUTER_SHARE:
            # A wider reach cuts less of the window's skirts, unless it takes in a neighbour.
            near, wide = (
                _fit(bins, float(peak), reach, floor),
                _fit(bins, float(peak), max(reach, _SKIRT_BINS), floor),
            )
            return near if near[1] < wide[1] else wide
    return float(peak), math.inf
