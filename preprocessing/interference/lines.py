"""Narrow lines. A sideband is a random band; a line is one sinusoid, or stays in one bin.

A bunched beam's satellites are narrow too, but they come in a group and their power is random.
"""

import math

import numpy as np

from preprocessing.folding import folded_tune
from preprocessing.interference.edge_lines import hide_edge_lines
from preprocessing.interference.line_tracks import (
    CENTRE,
    COLUMNS,
    SIGMA,
    find_new,
    follow_known,
    group_bins,
    sum_around,
)
from preprocessing.interference.sinusoid import window_response
from preprocessing.jit import f32, fast_log, kernel
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Complexes, Doubles, Floats

_MAX_LINES = 64
_MEMORY_FRAMES = 64
_TELLING_FRAMES = 12  # in fewer, a line that drifts out of a bin looks as random as a sideband
_NOISE_MEAN = 0.596  # of log(1 + power)
_COHERENCE_FRAMES = 8
_NO_LINES, _NOTHING = np.empty((0, 2)), np.empty(0, np.float32)


@kernel
def _hide_standing_lines(
    power: Floats, history: Floats, frames: int, resolution: float, usable: Floats
) -> bool:
    """Lines too weak for one frame show as spikes in the mean of log(1 + power)."""
    mean, variance, last, jitter = history[0], history[1], history[2], history[3]
    share = f32(1 / min(frames, _MEMORY_FRAMES))
    for k in range(len(power)):
        level = fast_log(f32(1) + power[k])
        jitter[k] += f32(0.25) * (abs(level - last[k]) - jitter[k])
        last[k], deviation = level, level - mean[k]
        mean[k] += share * deviation
        variance[k] = (f32(1) - share) * (variance[k] + share * deviation**2)
    significance = f32(6 / math.sqrt(min(frames, 1.5 * _MEMORY_FRAMES)))
    is_spike = np.empty(len(power) - 5, np.bool_)
    spikes = np.int32(0)
    for k in range(len(is_spike)):
        core, shoulder, foot = (
            mean[k + 2] + mean[k + 3],
            mean[k + 1] + mean[k + 4],
            mean[k] + mean[k + 5],
        )
        scatter = min(max(f32(0.7) * shoulder, f32(0.9)), f32(2.6))
        rise = core - shoulder
        is_spike[k] = (rise > significance * scatter) & (rise > f32(1.7) * (shoulder - foot))
        spikes = np.int32(spikes + is_spike[k])
    for k in range(len(is_spike) if spikes else 0):
        if is_spike[k]:
            top = k + 2 if mean[k + 2] > mean[k + 3] else k + 3
            is_random = variance[top] > min(0.33 * mean[top], 0.55)
            is_in_group = sum_around(mean, top, 4, group_bins(resolution), _NOISE_MEAN) > 1.5
            if not (is_random and is_in_group):
                usable[k + 1 : k + 5] = 0
    return bool(spikes)


@kernel
def _clean(
    spectrum: tuple[Complexes, Floats, Floats, Complexes],
    axis: tuple[float, float],
    kept: tuple[float, float],
    lists: tuple[Doubles, Doubles],
    histories: Floats,
    frames: int,
    keeps_lines: bool,
) -> tuple[int, Floats]:
    """One call for every search, since a call costs as much as most of them do."""
    (_, power, usable, _), (previous, found) = spectrum, lists
    removed = np.empty(len(power), np.float32)
    for k in range(len(power)):
        removed[k] = usable[k] * (power[k] - f32(1))
    has_spikes = not keeps_lines and _hide_standing_lines(
        power, histories[0], frames, axis[1], usable
    )
    known = follow_known(*spectrum, axis[1], previous, found)
    history = histories[0 if frames >= _TELLING_FRAMES else 1]
    count = find_new(*spectrum, axis, kept, previous, found, known, history)
    removed = removed[: len(power) if count or has_spikes else 0]
    for k in range(len(removed)):
        removed[k] -= usable[k] * (power[k] - f32(1))
    if not keeps_lines:
        hide_edge_lines(power, usable)
    return count, removed


class LineFinder:
    """Removes narrow lines from a flattened spectrum, or measures them where they are signal."""

    def __init__(self, bins: int, taper: float, acquisition: Acquisition) -> None:
        self._response, self._keeps_lines = window_response(taper), acquisition.keeps_lines
        # Even where lines are signal, those outside the tune range go: their skirts reach in.
        self._kept = acquisition.searched_tunes if self._keeps_lines else (1.0, 1.0)
        self._histories = np.zeros((2, 4, bins), np.float32)  # the second stays blank
        self._lists = np.empty((2, _MAX_LINES, COLUMNS))
        self.reset()

    def reset(self) -> None:
        self._frames, self._coherent_share = 0, 0.0
        self._histories.fill(0)
        self._previous = self._lists[0, :0]

    def process(
        self,
        bins: Complexes,
        power: Floats,
        usable: Floats,
        first_harmonic: float,
        resolution: float,
    ) -> tuple[Doubles, Floats]:
        """Clean `power` and zero `usable` in place; give Spectrum's `lines` and `removed`."""
        if len(bins) > 1:  # Welch's segments cannot tell a line from a narrow sideband
            return _NO_LINES, _NOTHING
        self._frames += 1
        found = self._lists[self._frames % 2]
        count, removed = _clean(
            (bins[0], power, usable, self._response),
            (first_harmonic, resolution),
            self._kept,
            (self._previous, found),
            self._histories,
            self._frames,
            self._keeps_lines,
        )
        self._previous = found[:count]
        if not self._keeps_lines:
            return _NO_LINES, removed
        lines = [
            (folded_tune(first_harmonic + centre * resolution), sigma * resolution)
            for centre, sigma in self._previous[:, [CENTRE, SIGMA]].tolist()
            if not math.isnan(sigma)
        ]
        # A random sideband fits a sinusoid now and then, with far too small a sigma.
        gain = 1 / min(self._frames, _COHERENCE_FRAMES)
        self._coherent_share += gain * (bool(lines) - self._coherent_share)
        return np.reshape(lines, (-1, 2)) if self._coherent_share > 0.6 else _NO_LINES, removed
