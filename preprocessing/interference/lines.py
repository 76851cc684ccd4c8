"""Tones: steady sinusoids, or spikes that stay in one bin. The beam's own lines are left in."""

import math

import numpy as np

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
from preprocessing.jit import f32, fast_log, kernel
from preprocessing.settings import Acquisition
from preprocessing.spectrum import NO_LINE, Complexes, Doubles, Floats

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
                band.usable[k + 1 : k + 5] = 0


@kernel
def _clean(
    fields: tuple,
    kept: tuple[float, float],
    lists: Doubles,
    listed: int,
    history: Floats,
    frames: int,
) -> int:
    """One call for every search, since a call costs as much as most of them do.

    `fields` are those of Band. The two lists take turns, and the last frame's has `listed` lines.
    """
    band, keeps_lines = Band(*fields), kept[0] < kept[1]
    previous, found = lists[1 - frames % 2, :listed], lists[frames % 2]
    if not keeps_lines:
        _hide_standing_lines(band, history, frames)
    count = find_new(band, kept, previous, found, follow_known(band, previous, found))
    if not keeps_lines:
        hide_edge_lines(band.power, band.usable)
    return count


@kernel
def _strongest_line(band: Band, kept: tuple[float, float]) -> tuple[float, float]:
    peak, highest = -1, _CLEAR_PEAK
    for k in range(len(band.power)):
        tune = folded_tune(band.first_harmonic + k * band.resolution)
        if band.power[k] > highest and band.usable[k] and kept[0] <= tune <= kept[1]:
            peak, highest = k, band.power[k]
    if peak < 0:
        return NO_LINE
    centre, sigma = measure_line(band.bins, peak, abs(band.bins[peak]) ** 2 / highest)
    return folded_tune(band.first_harmonic + centre * band.resolution), sigma * band.resolution


class LineFinder:
    """Removes tones from a flattened spectrum, or measures them where they are signal."""

    def __init__(self, bins: int, taper: float, acquisition: Acquisition) -> None:
        self._response, self._keeps_lines = window_response(taper), acquisition.keeps_lines
        self._history = np.zeros((3, bins), np.float32)
        self._lists = np.empty((2, _MAX_LINES, COLUMNS))
        self.configure(acquisition)
        self.reset()

    def configure(self, acquisition: Acquisition) -> None:
        # Even where lines are signal, those outside the tune range go: their skirts reach in.
        self._kept = acquisition.searched_tunes if self._keeps_lines else _NO_TUNES

    def reset(self) -> None:
        self._frames, self._listed, self._coherent_share = 0, 0, 0.0
        self._history.fill(0)

    def process(
        self,
        bins: Complexes,
        power: Floats,
        usable: Floats,
        axis: tuple[float, float],
        beam_lines: Floats,
    ) -> tuple[float, float]:
        """Clean `power` and zero `usable` in place, and give Spectrum's `line`.

        Bin k lies at axis[0] + k × axis[1] times f_rev.
        """
        if len(bins) > 1:  # Welch's segments cannot tell a line from a narrow sideband
            return NO_LINE
        self._frames += 1
        band = bins[0], power, usable, self._response, beam_lines, *axis, self._keeps_lines
        self._listed = _clean(
            band, self._kept, self._lists, self._listed, self._history, self._frames
        )
        if not self._keeps_lines:
            return NO_LINE
        tune, sigma = _strongest_line(Band(*band), self._kept)
        gain = 1 / min(self._frames, _COHERENCE_FRAMES)
        self._coherent_share += gain * ((sigma < math.inf) - self._coherent_share)
        return (tune, sigma) if self._coherent_share > _COHERENT_SHARE else NO_LINE
