"""Narrow lines. A sideband is a random band; a line is one sinusoid, or stays in one bin."""

import math

import numpy as np

from preprocessing.jit import f32, fast_log, kernel
from preprocessing.spectrum import Complexes, Doubles, Floats

_STEPS_PER_BIN = 128
_SKIRT_BINS = 96  # a line is subtracted this far out
_FIT_BINS = 5
_MAX_LINES = 64
_MEMORY_FRAMES = 64


def _window_response(taper: float) -> Doubles:
    """The Tukey window's Fourier transform, against the distance from a line in bins."""
    distance = np.arange((_SKIRT_BINS + 2) * _STEPS_PER_BIN) / _STEPS_PER_BIN
    edge = (np.sinc(taper * distance / 2 - 0.5) + np.sinc(taper * distance / 2 + 0.5)) * np.pi / 4
    return np.sinc((1 - taper / 2) * distance) * edge


@kernel
def _response_at(response: Doubles, distance: float) -> float:
    position = abs(distance) * _STEPS_PER_BIN
    i = int(position)
    return response[i] + (position - i) * (response[i + 1] - response[i])


@kernel
def _project(bins: Complexes, response: Doubles, peak: int, centre: float) -> tuple[complex, float]:
    """Amplitude of the best sinusoid at `centre`, and the energy that it explains."""
    overlap, norm = 0j, 0.0
    for k in range(peak - _FIT_BINS, peak + _FIT_BINS + 1):
        shape = _response_at(response, k - centre)
        overlap += bins[k] * shape
        norm += shape * shape
    return overlap / norm, (overlap.real**2 + overlap.imag**2) / norm


@kernel
def _fit_frequency(bins: Complexes, response: Doubles, peak: int) -> float:
    """Maximum likelihood, by parabolas through ever closer points."""
    centre = float(peak)
    for step in (0.35, 0.15, 0.03):
        left = _project(bins, response, peak, centre - step)[1]
        middle = _project(bins, response, peak, centre)[1]
        right = _project(bins, response, peak, centre + step)[1]
        curvature = max(2 * middle - left - right, 1e-9 * middle)
        centre += step * min(max((right - left) / (2 * curvature), -1.5), 1.5)
    return centre


@kernel
def _stands_out(power: Floats, k: int) -> bool:
    if power[k] < power[k - 1] or power[k] <= power[k + 1]:
        return False
    around = f32(0)
    for distance in range(2, _FIT_BINS + 1):
        around += power[k - distance] + power[k + distance]
    return bool(power[k] > 5 * around / (2 * _FIT_BINS - 2))


@kernel
def _subtract(
    bins: Complexes,
    power: Floats,
    response: Doubles,
    centre: float,
    amplitude: complex,
    unit: float,
) -> None:
    """Take a sinusoid out with its skirts; `unit` turns |bins|² into power ÷ floor."""
    reach = min(int(_FIT_BINS + abs(amplitude) * math.sqrt(unit)), _SKIRT_BINS)
    for k in range(max(int(centre) - reach, 0), min(int(centre) + reach + 1, len(bins))):
        before = bins[k].real ** 2 + bins[k].imag ** 2
        bins[k] -= amplitude * _response_at(response, k - centre)
        power[k] *= (bins[k].real ** 2 + bins[k].imag ** 2) / (before + 1e-36)


@kernel
def _find_sinusoids(
    bins: Complexes, power: Floats, usable: Floats, response: Doubles, remove: bool, found: Doubles
) -> int:
    """Fill `found` with (bin, sigma) of each line, and count them."""
    count = 0
    for peak in range(_FIT_BINS, len(power) - _FIT_BINS):
        if power[peak] < 8 or count == len(found) or not _stands_out(power, peak):
            continue
        unit = power[peak] / (bins[peak].real ** 2 + bins[peak].imag ** 2 + 1e-36)
        centre = _fit_frequency(bins, response, peak)
        amplitude, energy = _project(bins, response, peak, centre)
        left_over = -energy
        for k in range(peak - _FIT_BINS, peak + _FIT_BINS + 1):
            left_over += np.float64(bins[k].real) ** 2 + np.float64(bins[k].imag) ** 2
        strength, background = energy * unit, max(left_over * unit / (2 * _FIT_BINS - 0.5), 0.9)
        # On a raised background, speckle of a narrow sideband can mimic a line: ask for more.
        if strength < 18 * background * (min(max(background / 1.6, 1.0), 4.0) if remove else 1.0):
            continue
        found[count, 0] = centre
        # The Cramér-Rao bound, widened for the taper and the few bins fitted.
        found[count, 1] = 1.12 * math.sqrt(1.5 * max(background, 1.0) / strength) / math.pi
        count += 1
        if remove:
            _subtract(bins, power, response, centre, amplitude, unit)
            reach = min(1.5 + math.sqrt(strength) / 100 + math.log(background), 30.0)
            usable[max(math.ceil(centre - reach), 0) : int(centre + reach) + 1] = 0
    return count


@kernel
def _hide_standing_lines(power: Floats, history: Floats, frames: int, usable: Floats) -> None:
    """Lines too weak for one frame show as spikes in the mean of log(1 + power)."""
    share = f32(1 / min(frames, _MEMORY_FRAMES))
    for k in range(len(power)):
        history[k] += share * (fast_log(f32(1) + power[k]) - history[k])
    significance = f32(6 / math.sqrt(min(frames, 1.5 * _MEMORY_FRAMES)))
    is_spike = np.empty(len(power) - 5, np.bool_)
    spikes = np.int32(0)
    for k in range(len(is_spike)):
        core = history[k + 2] + history[k + 3]
        shoulder = history[k + 1] + history[k + 4]
        foot = history[k] + history[k + 5]
        scatter = min(max(f32(0.7) * shoulder, f32(0.9)), f32(2.6))
        rise = core - shoulder
        is_spike[k] = (rise > significance * scatter) & (rise > f32(1.7) * (shoulder - foot))
        spikes = np.int32(spikes + is_spike[k])
    if spikes:
        for k in range(len(is_spike)):
            if is_spike[k]:
                usable[k + 1 : k + 5] = 0


class LineFinder:
    """Removes narrow lines from a flattened spectrum, or measures them where they are signal."""

    def __init__(self, bins: int, taper: float, remove: bool) -> None:
        self._response, self._remove = _window_response(taper), remove
        self._history = np.zeros(bins, np.float32)
        self._found = np.empty((_MAX_LINES, 2))
        self._frames = 0

    def reset(self) -> None:
        self._frames = 0

    def process(self, bins: Complexes, power: Floats, usable: Floats) -> Doubles:
        """Clean `power` and zero `usable` in place; give (bin, sigma) of the lines left in."""
        if len(bins) > 1:  # Welch's segments cannot tell a line from a narrow sideband
            return self._found[:0]
        if self._remove:
            self._frames += 1
            _hide_standing_lines(power, self._history, self._frames, usable)
        count = _find_sinusoids(bins[0], power, usable, self._response, self._remove, self._found)
        return self._found[: 0 if self._remove else count]
