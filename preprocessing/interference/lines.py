"""Tones: steady sinusoids, or spikes that stay in one bin. The beam's own lines are left in."""

import math
from typing import Annotated

import numpy as np

from preprocessing.arrays import Complexes, DoubleStack, FloatRows
from preprocessing.coherent_line import measure_line
from preprocessing.folding import folded_tune
from preprocessing.interference.band import Band
from preprocessing.interference.edge_lines import hide_edge_lines
from preprocessing.interference.line_tracks import (
    COLUMNS,
    find_new,
    follow_known,
)
from preprocessing.interference.sinusoid import window_response
from preprocessing.interference.standing_lines import (
    _hide_standing_lines,
)
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State
from preprocessing.settings import Acquisition
from preprocessing.spectrum import NO_LINE, Advice, Spectrum

_MAX_LINES = 64
# A random sideband fits a sinusoid now and then, with far too small a sigma. A line is coherent
# if it did so in most recent frames.
_COHERENCE_FRAMES, _COHERENT_SHARE = 8, 0.6
_CLEAR_PEAK = 16.0  # times the floor, which noise reaches in one of ten million bins
_NO_TUNES = (1.0, 0.0)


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
