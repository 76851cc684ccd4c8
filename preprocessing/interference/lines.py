"""Tones: steady sinusoids, or spikes that stay in one bin. The beam's own lines are left in."""

import math
from typing import Annotated

from preprocessing.arrays import Complexes
from preprocessing.coherent_line import measure_line
from preprocessing.folding import folded_tune
from preprocessing.interference.band import Band
from preprocessing.interference.edge_lines import hide_edge_lines
from preprocessing.interference.line_tracks import (
    STRONG_LINE,
    LineList,
    find_new,
    follow_known,
    remember_absent,
)
from preprocessing.interference.sinusoid import window_response
from preprocessing.interference.standing_lines import StandingLines
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State
from preprocessing.settings import Acquisition
from preprocessing.spectrum import NO_LINE, Advice, Spectrum

# A random sideband fits a sinusoid now and then, with far too small a sigma. A line is coherent
# if it did so in most recent frames.
_COHERENCE_FRAMES = 8  # the memory
_COHERENT_SHARE = 0.6  # of those frames
_CLEAR_PEAK = 16.0  # times the floor, which noise reaches in one of ten million bins
_WEAK_LINE_FRAMES = 64  # for so long a line under STRONG_LINE stays counted
_NO_TUNES = (1.0, 0.0)  # an empty range


@kernel
def _strongest_line(
    spectrum: Spectrum, bins: Complexes, kept: tuple[float, float]
) -> tuple[float, float]:
    """The tune and the sigma of the highest clear peak in the range of tunes `kept`, or NO_LINE."""
    lowest_kept, highest_kept = kept
    power = spectrum.power
    start = spectrum.first_harmonic
    resolution = spectrum.resolution
    peak = -1
    peak_power = _CLEAR_PEAK
    for k in range(len(power)):
        tune = folded_tune(start + k * resolution)
        if power[k] > peak_power and spectrum.weight[k] and lowest_kept <= tune <= highest_kept:
            peak = k
            peak_power = power[k]
    if peak < 0:
        return NO_LINE
    floor = abs(bins[peak]) ** 2 / peak_power
    line = measure_line(bins, peak, floor)
    return folded_tune(start + line.centre * resolution), line.sigma * resolution


class LineFinder(State):
    """Removes tones from a flattened spectrum, or measures them where they are signal."""

    count: int
    """How many lines there are. Weak ones come and go, so they count as the most seen lately."""
    _weak_count: float
    _response: Annotated[Complexes, 3]
    _keeps_lines: bool
    _kept_tunes: tuple[float, float]
    _standing: StandingLines
    _frames: int
    # Two lists take turns, as this frame's and the previous one's.
    _even_frame: LineList
    _odd_frame: LineList

    def __init__(self, bins: int, taper: float, acquisition: Acquisition) -> None:
        self._response = window_response(taper)
        self._keeps_lines = acquisition.keeps_lines
        self._standing = StandingLines(bins)
        self._even_frame = LineList()
        self._odd_frame = LineList()
        self.configure(acquisition)
        self.reset()

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range."""
        # Even where lines are signal, those outside the tune range go: their skirts reach in.
        self._kept_tunes = acquisition.searched_tunes if self._keeps_lines else _NO_TUNES

    def reset(self) -> None:
        """Forget all lines."""
        self.count = 0
        self._weak_count = 0.0
        self._frames = 0
        self._coherent_share = 0.0
        self._even_frame.count = 0
        self._odd_frame.count = 0
        self._standing.reset()

    @kernel
    def clean(self, spectrum: Spectrum, bins: Complexes, advice: Advice) -> None:
        """Take tones out of `bins` and of the spectrum's power, and zero its weight there."""
        band = Band(
            bins=bins,
            power=spectrum.power,
            weight=spectrum.weight,
            response=self._response,
            advice=advice,
            first_harmonic=spectrum.first_harmonic,
            resolution=spectrum.resolution,
            keeps_lines=self._keeps_lines,
        )
        self._frames += 1
        is_odd = self._frames % 2 == 1
        found = self._odd_frame if is_odd else self._even_frame
        previous = self._even_frame if is_odd else self._odd_frame
        if not self._keeps_lines:
            self._standing.add(band.power)
            self._standing.hide(band)
        follow_known(band, previous, found)
        find_new(band, self._kept_tunes, previous, found)
        remember_absent(previous, found)
        self._count(found)
        if not self._keeps_lines:
            hide_edge_lines(band.power, band.weight)

    @kernel
    def _count(self, found: LineList) -> None:
        strong = 0
        for line in range(found.count):
            strong += found.strength[line] > STRONG_LINE
        self._weak_count = max(self._weak_count - 1 / _WEAK_LINE_FRAMES, found.count - strong)
        self.count = strong + math.ceil(self._weak_count)

    def measure(self, spectrum: Spectrum, bins: Complexes) -> tuple[float, float]:
        """The strongest line's tune and sigma if it is coherent, or NO_LINE. Call `clean` first."""
        tune, sigma = _strongest_line(spectrum, bins, self._kept_tunes)
        is_coherent_now = sigma < math.inf
        gain = 1 / min(self._frames, _COHERENCE_FRAMES)
        self._coherent_share += gain * (is_coherent_now - self._coherent_share)
        return (tune, sigma) if self._coherent_share > _COHERENT_SHARE else NO_LINE
