"""How well a band's sidebands fall onto one tune, when it is folded with a trial spacing.

Sidebands too weak or too narrow to be listed as bumps still add up. With a multiple of f_rev they
part into several tunes, and with a fraction of it they fill only some of their places.
Frequencies are in spectrum bins from 0 Hz.
"""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Doubles, Floats

_MOST_CELLS = 128  # from a tune of 0 to one of 0.5
_FEWEST_CELL_BINS = 2
_WINDOW_CELLS = (2, 8)  # for a narrow sideband and for a broad one
_LOWEST_TUNE = 0.03  # nearer to a harmonic lie its own skirts
_LINE_BINS = 3  # on each side of a tone
_LARGEST_SIGMAS = 3.0  # that one sideband adds, so that it takes several to agree
_MOST_SAMPLES = 100  # in a window; the floor is not known to better than a tenth
_FLOOR_CELL_BINS = 8
_FLOOR_STRETCH_CELLS = 32
_UNEVEN = 0.7  # of the sidebands' mean; so strong a pattern from one harmonic to the next
# The pickup may pass only a part of the band: its low end, or any eighths of it.
_PART_EDGES = np.union1d(0.5 ** np.arange(3.5, 8, 0.5), np.linspace(0, 1, 9))
_PART_STARTS, _PART_STOPS = np.triu_indices(len(_PART_EDGES), 1)


class Agreement(NamedTuple):
    """The best that any one tune does."""

    sigmas: float = 0.0
    """How far its sidebands together stand over the noise."""
    is_even: bool = False
    """Every harmonic has them, and not only each second or third."""


def over_floor(power: Floats) -> Doubles:
    """A spectrum ÷ its floor, which is drawn through the medians of stretches."""
    stretch = min(_FLOOR_CELL_BINS * _FLOOR_STRETCH_CELLS, len(power))
    stretch -= stretch % _FLOOR_CELL_BINS
    stretches = len(power) // stretch
    cells = power[: stretches * stretch].reshape(stretches, -1, _FLOOR_CELL_BINS).mean(axis=2)
    middles = (np.arange(stretches) + 0.5) * stretch
    floor = np.interp(np.arange(len(power)), middles, np.median(cells, axis=1))
    return np.asarray(power / np.maximum(floor, np.finfo(np.float32).tiny))


class Folder:
    """Folds one spectrum with many spacings. The lines at multiples of `teeth` are left out."""

    def __init__(self, levels: Doubles, first_bin: float, frames: int, teeth: float) -> None:
        """`levels` is the mean power of so many `frames` ÷ the floor."""
        centres = first_bin + np.arange(len(levels))
        from_tooth = np.abs(centres - teeth * np.rint(centres / teeth))
        is_skirt = from_tooth < max(_LOWEST_TUNE * teeth, _LINE_BINS)
        self._edges = np.append(centres, centres[-1] + 1) - 0.5
        self._excess = np.append(0, np.cumsum(np.where(is_skirt, 0, levels - 1)))
        self._frames = frames

    def agreement(self, spacing: float, highest_tune: float = 0.5) -> Agreement:
        """With this spacing as f_rev."""
        half = spacing / 2
        low, high = self._edges[[0, -1]]
        sides = np.arange(math.floor(low / half), math.ceil(high / half))
        cells = min(_MOST_CELLS, int(half / _FEWEST_CELL_BINS))
        # Sides × cell edges, each side in rising tune: every odd one runs down in frequency.
        places = half * (sides[:, None] + np.linspace(0, 1, cells + 1))
        sums = np.interp(places, self._edges, self._excess)
        is_lower = sides % 2 == 1
        sums[is_lower] = -sums[is_lower, ::-1]
        first_edge = math.ceil(2 * _LOWEST_TUNE * cells)
        last_edge = math.floor(2 * highest_tune * cells)
        sums = sums[:, first_edge : last_edge + 1]
        windows = [
            self._sigmas(sums, window, half / cells)
            for window in _WINDOW_CELLS
            if window <= last_edge - first_edge
        ]
        part_edges = np.rint((low + _PART_EDGES * (high - low)) / half).astype(int) - sides[0]
        part_edges[[0, -1]] = 0, len(sides)
        return _best_tune(np.hstack(windows), part_edges)

    def _sigmas(self, sums: Doubles, window: int, cell_bins: float) -> Doubles:
        """Sides × tunes. The square root makes the noise of a power nearly normal."""
        bins = window * cell_bins
        step = window // 2
        level = 1 + (sums[:, window::step] - sums[:, :-window:step]) / bins
        samples = min(bins * self._frames, _MOST_SAMPLES)
        sigmas = 2 * math.sqrt(samples) * (np.sqrt(np.maximum(level, 0)) - 1)
        sigmas = np.clip(sigmas, -_LARGEST_SIGMAS, _LARGEST_SIGMAS)
        return np.asarray(sigmas - sigmas.mean(axis=1, keepdims=True))


def _best_tune(sigmas: Doubles, part_edges: np.ndarray) -> Agreement:
    """Over all tunes, and all parts of the band."""
    totals = np.vstack([np.zeros(sigmas.shape[1]), np.cumsum(sigmas, axis=0)])
    starts = part_edges[_PART_STARTS]
    stops = part_edges[_PART_STOPS]
    scores = (totals[stops] - totals[starts]) / np.sqrt(np.maximum(stops - starts, 1))[:, None]
    part, tune = np.unravel_index(scores.argmax(), scores.shape)
    sidebands = sigmas[starts[part] : stops[part], tune]
    return Agreement(float(scores[part, tune]), _is_even(sidebands))


def _is_even(sidebands: Doubles) -> bool:
    """A pattern that repeats every few harmonics is a line in the transform along them."""
    harmonics = len(sidebands) // 2
    if harmonics < 2:
        return False
    pairs = sidebands[: 2 * harmonics].reshape(harmonics, 2)
    padding = 4
    power = (np.abs(np.fft.rfft(pairs, padding * harmonics, axis=0)) ** 2).sum(axis=1)
    return bool(power[padding:].max() < _UNEVEN**2 * power[0])
