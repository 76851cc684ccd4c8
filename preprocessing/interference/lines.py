"""Tones: steady sinusoids, or spikes that stay in one bin. The beam's own lines are left in."""

import math
from typing import Annotated

import numpy as np

from preprocessing.arrays import Complexes, DoubleStack, FloatRows, Floats
from preprocessing.coherent_line import measure_line
from preprocessing.folding import folded_tune
from preprocessing.interference.edge_lines import hide_edge_lines
from preprocessing.interference.line_tracks import (
    COLUMNS,
    Band,
    beam_allows,
    find_new,
    follow_known,
)
from preprocessing.interference.sinusoid import window_response
from preprocessing.kernels.jit import clear, f32, fast_log, kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State
from preprocessing.settings import Acquisition
from preprocessing.spectrum import NO_LINE, Advice, Spectrum

_MAX_LINES = 64
_MEMORY_FRAMES = 64
_AVERAGED_FRAMES = 1.5 * _MEMORY_FRAMES  # as many as that running mean is worth
_SPIKE_SIGMAS = 6.0
# Of a spike's rise in one frame of random power: ÷ its shoulders, on noise, and on a strong band.
_SCATTER, _LEAST_SCATTER, _MOST_SCATTER = 0.7, 0.9, 2.6
_SHARPNESS = 1.7  # a spike rises this many times as much from its shoulders as they do
# The variance of log(1 + power) ÷ its mean is 0.3 to 0.4 for random power, until the variance
# levels off, and falls as a tone grows.
_RANDOM_RATIO, _RANDOM_VARIANCE = 0.33, 0.55
# A random sideband fits a sinusoid now and then, with far too small a sigma. A line is coherent
# if it did so in most recent frames.
_COHERENCE_FRAMES, _COHERENT_SHARE = 8, 0.6
_CLEAR_PEAK = 16.0  # times the floor, which noise reaches in one of ten million bins
_NO_TUNES = (1.0, 0.0)


@kernel
def _hide_standing_lines(band: Band, history: Floats, frames: int) -> None:
    """Tones too weak for one frame show as spikes in the mean of log(1 + power)."""
    power, mean, variance, last = band.power, history[0], history[1], history[2]
    share = f32(1 / min(frames, _MEMORY_FRAMES))
    for k in range(len(power)):
        level = fast_log(f32(1) + power[k])
        # From successive differences, so that a tone which drifts into a bin is still steady.
        variance[k] += share * (f32(0.5 * (frames > 1)) * (level - last[k]) ** 2 - variance[k])
        mean[k] += share * (level - mean[k])
        last[k] = level
    significance = f32(_SPIKE_SIGMAS / math.sqrt(min(frames, _AVERAGED_FRAMES)))
    is_spike, spikes = np.empty(len(power) - 5, np.bool_), np.int32(0)
    for k in range(len(is_spike)):
        core, shoulder = mean[k + 2] + mean[k + 3], mean[k + 1] + mean[k + 4]
        rise, foot = core - shoulder, mean[k] + mean[k + 5]
        scatter = min(max(f32(_SCATTER) * shoulder, f32(_LEAST_SCATTER)), f32(_MOST_SCATTER))
        is_spike[k] = (rise > significance * scatter) & (rise > f32(_SHARPNESS) * (shoulder - foot))
        spikes = np.int32(spikes + is_spike[k])
    for k in range(len(is_spike) if spikes else 0):
        if is_spike[k]:
            top = k + 2 if mean[k + 2] > mean[k + 3] else k + 3
            is_random = variance[top] > min(_RANDOM_RATIO * mean[top], _RANDOM_VARIANCE)
            if not is_random and math.expm1(mean[top]) > beam_allows(band, top):
                clear(band.usable[k + 1 : k + 5])


@kernel
def _strongest_line(
    spectrum: Spectrum, bins: Complexes, kept: tuple[float, float]
) -> tuple[float, float]:
    power, start, resolution = spectrum.power, spectrum.first_harmonic, spectrum.resolution
    peak, highest = -1, _CLEAR_PEAK
    for k in range(len(power)):
        tune = folded_tune(start + k * resolution)
        if power[k] > highest and spectrum.weight[k] and kept[0] <= tune <= kept[1]:
            peak, highest = k, power[k]
    if peak < 0:
        return NO_LINE
    centre, sigma = measure_line(bins, peak, abs(bins[peak]) ** 2 / highest)
    return folded_tune(start + centre * resolution), sigma * resolution


class LineFinder(State):
    """Removes tones from a flattened spectrum, or measures them where they are signal."""

    _response: Annotated[Complexes, 3]
    _keeps_lines: bool
    _kept: tuple[float, float]
    _history: FloatRows
    _lists: DoubleStack
    """Two that take turns. The last frame's has `count` lines."""
    count: int
    _frames: int

    def __init__(self, bins: int, taper: float, acquisition: Acquisition) -> None:
        self._response, self._keeps_lines = window_response(taper), acquisition.keeps_lines
        self._history = aligned_zeros((3, bins))
        self._lists = np.empty((2, _MAX_LINES, COLUMNS))
        self.configure(acquisition)
        self.reset()

    def configure(self, acquisition: Acquisition) -> None:
        # Even where lines are signal, those outside the tune range go: their skirts reach in.
        self._kept = acquisition.searched_tunes if self._keeps_lines else _NO_TUNES

    def reset(self) -> None:
        self._frames, self.count, self._coherent_share = 0, 0, 0.0
        self._history.fill(0)

    @kernel
    def clean(self, spectrum: Spectrum, bins: Complexes, advice: Advice) -> None:
        """Take tones out of `bins` and of the spectrum's power, and zero its weight there."""
        power, usable, keeps_lines = spectrum.power, spectrum.weight, self._keeps_lines
        start, resolution = spectrum.first_harmonic, spectrum.resolution
        band = Band(bins, power, usable, self._response, advice, start, resolution, keeps_lines)
        self._frames += 1
        previous = self._lists[1 - self._frames % 2, : self.count]
        found = self._lists[self._frames % 2]
        if not keeps_lines:
            _hide_standing_lines(band, self._history, self._frames)
        known = follow_known(band, previous, found)
        self.count = find_new(band, self._kept, previous, found, known)
        if not keeps_lines:
            hide_edge_lines(power, usable)

    def measure(self, spectrum: Spectrum, bins: Complexes) -> tuple[float, float]:
        """Spectrum's `line`, after `clean`."""
        tune, sigma = _strongest_line(spectrum, bins, self._kept)
        gain = 1 / min(self._frames, _COHERENCE_FRAMES)
        self._coherent_share += gain * ((sigma < math.inf) - self._coherent_share)
        return (tune, sigma) if self._coherent_share > _COHERENT_SHARE else NO_LINE
