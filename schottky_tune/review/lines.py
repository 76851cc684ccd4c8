"""Find and measure narrow lines in a run of samples. Frequencies are in cycles per sample."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from preprocessing.arrays import Doubles

LOBE_BINS = 2.0
"""Half the width of a line under the Hann window."""
CLEAR_HEIGHT = 60.0
"""Times the floor. Noise reaches it in about one bin of 10^8."""
_SEEN_HEIGHT = 20.0  # times the floor; enough for a rival, as noise seldom reaches it
_FLOOR_BINS = 33  # so many that a line hardly raises their median
_DYNAMIC_RANGE = 1e12  # in power; below it lies rounding, which is not noise
_OVERSAMPLING = 8
_RIVAL_SHARE = 0.15  # of a line's power
_COHERENCE = 0.9  # the resultant of a line's phases; that of a noise-like band is lower
_STEADY = 0.7  # the least amplitude of a steady line, as a share of its usual one
_MOST_STEADY_LINES = 8  # the strongest; weaker ones hide no kick
_PHASE_BLOCKS = 8
_SHORTEST_BLOCK = 12  # samples; fewer do not part a line from its mirror image


class Peak(NamedTuple):
    """A maximum of a spectrum."""

    frequency: float
    power: float
    height: float
    """Power ÷ the floor around it."""


class Line(NamedTuple):
    """A measured line."""

    tune: float
    sigma: float
    has_rival: bool
    """Another line in the searched tunes is about as strong."""


def tapered(samples: NDArray[Any]) -> NDArray[Any]:
    """Each run along the last axis without its offset, under a Hann window."""
    window = np.hanning(samples.shape[-1] + 2)[1:-1]
    offset = samples @ window / window.sum()
    return np.asarray((samples - offset[..., None]) * window)


def floor_of(power: Doubles, bins: int = _FLOOR_BINS) -> Doubles:
    """The mean noise power around each bin. It follows a slope, but not a line."""
    median = median_filter(power, bins, mode="mirror")
    return np.asarray(median / math.log(2) + power.max() / _DYNAMIC_RANGE + np.finfo(float).tiny)


def peaks_of(samples: NDArray[Any]) -> list[Peak]:
    """Those that stand out, the strongest first. Real samples have no negative frequencies."""
    count = _OVERSAMPLING * len(samples)
    power = np.abs(np.fft.fft(tapered(samples), count)) ** 2
    floor = np.repeat(floor_of(power[::_OVERSAMPLING]), _OVERSAMPLING)
    is_peak = (power > np.roll(power, 1)) & (power >= np.roll(power, -1))
    is_peak &= power > _SEEN_HEIGHT * floor
    if not np.iscomplexobj(samples):
        is_peak[count // 2 + 1 :] = False
    peaks = []
    for index in np.flatnonzero(is_peak):
        left, top, right = np.sqrt(power.take([index - 1, index, index + 1], mode="wrap"))
        place = index + 0.5 * (left - right) / (left - 2 * top + right)
        frequency = place / count - (index > count // 2)
        peaks.append(Peak(float(frequency), power[index], power[index] / floor[index]))
    return sorted(peaks, key=lambda peak: -peak.power)


def are_apart(first: float, second: float, length: int) -> bool:
    """Whether so many samples tell two frequencies from each other."""
    return abs(first - second) * length > LOBE_BINS


def measure_line(
    turns: Doubles, searched: tuple[float, float], near: tuple[float, float] = (0.0, 0.5)
) -> Line | None:
    """The strongest line in both ranges, if it is clear, keeps its phase and is whole."""
    peaks = [peak for peak in peaks_of(turns) if searched[0] < peak.frequency < searched[1]]
    top = next((peak for peak in peaks if near[0] < peak.frequency < near[1]), None)
    if top is None or top.height < CLEAR_HEIGHT:
        return None
    tune = top.frequency
    if not (are_apart(tune, 0.0, len(turns)) and are_apart(tune, 0.5, len(turns))):
        return None  # its mirror image pulls it
    others = (peak for peak in peaks if are_apart(peak.frequency, tune, len(turns)))
    has_rival = any(peak.power > _RIVAL_SHARE * top.power for peak in others)
    phasors = _block_phasors(turns, tune)
    coherence = abs(phasors.sum()) / np.abs(phasors).sum()
    if coherence < _COHERENCE and not has_rival:
        return None
    # A phase that wanders by one radian is worth a third of a bin, whatever the noise.
    wander = math.sqrt(2 * max(1 - coherence, 0))
    sigma_bins = math.hypot(1 / math.sqrt(top.height), wander / 3)
    return Line(tune, sigma_bins / len(turns), has_rival)


def is_steady(turns: Doubles, tune: float) -> bool:
    """Whether the line at this tune is there from the first turns to the last."""
    amplitudes = np.abs(_block_phasors(turns, tune))
    return bool(amplitudes.min() > _STEADY * np.median(amplitudes))


def steady_tunes(turns: Doubles) -> list[float]:
    """Those of the strongest clear lines that are steady."""
    peaks = [peak for peak in peaks_of(turns) if peak.height > CLEAR_HEIGHT]
    tunes = [peak.frequency for peak in peaks[:_MOST_STEADY_LINES]]
    return [tune for tune in tunes if is_steady(turns, tune)]


def without_lines(turns: Doubles, tunes: list[float]) -> Doubles:
    """What is left of the turns once a steady line at each of these tunes is subtracted."""
    for tune in tunes:
        turns = turns - sinusoid_in(turns, tune)
    return turns


def _block_phasors(turns: Doubles, tune: float) -> NDArray[np.complex128]:
    """The amplitude and the phase at this tune, in each of a few equal blocks."""
    blocks = min(_PHASE_BLOCKS, max(len(turns) // _SHORTEST_BLOCK, 1))
    length = len(turns) // blocks
    rows = tapered(turns[: blocks * length].reshape(blocks, length))
    wave = np.exp(-2j * np.pi * tune * np.arange(rows.size)).reshape(rows.shape)
    return np.asarray((rows * wave).sum(axis=1))


def sinusoid_in(samples: Doubles, frequency: float) -> Doubles:
    """The steady oscillation at this frequency that the samples hold."""
    wave = np.exp(2j * np.pi * frequency * np.arange(len(samples)))
    mean_of_window = (len(samples) + 1) / 2 / len(samples)
    amplitude = 2 * np.mean(tapered(samples) * wave.conj()) / mean_of_window
    return np.asarray((amplitude * wave).real)
