"""One frame of tracking: the lattice picks the peak, and the readout measures it."""

import math
from typing import NamedTuple

import numpy as np

from estimators.base import Estimate
from estimators.reading import Quality
from estimators.settings import Estimation
from estimators.tracking.agility import Agility
from estimators.tracking.grid import (
    BIRTH,
    CELL,
    CELLS,
    JUMP,
    LOSS,
    Grid,
    dominant_mode,
    likely_cells,
)
from estimators.tracking.observation import lattice_ratio
from estimators.tracking.quality import EvidenceRecord, coverage
from estimators.tracking.readout import Readout, gaussian_places
from estimators.tracking.rivals import Rivals, peak_powers
from preprocessing.folding import searched_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Doubles, Floats, Spectrum

_LONGEST_COAST = 16
_MODE_REACH = 5e-3
_JUMP_FROM_CLUTTER = 0.05
# The dominant peak's share of the posterior above which, in turn: the readout is reported,
# the other peaks stay out of sigma and the tune can be OK, and learning ignores them.
_CLEAR, _SETTLED, _ALONE = 0.9, 0.97, 0.99


class Belief(NamedTuple):
    """What the tracker holds after a frame, for a likelihood that learns from it."""

    presence: float = 0.0
    """Probability that there is a sideband."""
    is_locked: bool = False
    """Whether it is probably at `tune`."""
    tune: float = 0.25
    sigma: float = 0.25
    step: float = 0.0
    """Expected change of the tune over the next frame."""
    places: Doubles = np.zeros((0, 2))
    """The posterior as rows of (tune, probability); they add up to about `presence`."""


class Shape(NamedTuple):
    """What the likelihood knows of the sideband."""

    width: float
    """Standard deviation in tune."""
    sharpness: float = 1.0
    """Below 1 where the likelihood claims more precision than the data has."""
    is_plausible: bool = True
    """Neither as narrow as interference nor as wide as a swell of the floor."""


class Tracker:
    """Takes log-likelihood ratios of "the sideband is at this bin" against "noise alone"."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self._grid_bins, self._max_sigma = acquisition.grid_bins, estimation.max_sigma
        self._searched = first, last = searched_bins(acquisition.searched_tunes, self._grid_bins)
        self._lowest, self._highest = first * 0.5 / self._grid_bins, last * 0.5 / self._grid_bins
        self._searched_cells = (last + 1 - first) * CELLS / self._grid_bins
        self._keeps_lines = acquisition.keeps_lines
        self.grid = Grid(estimation.max_step)
        self._ratio, self._no_news = np.empty((2, CELLS), np.float32)
        lattice_ratio(np.zeros(self._grid_bins, np.float32), first, last, self._no_news)
        likely_cells(self._no_news, 0.0), gaussian_places(0.0, 0.0, 0.0)  # compile both now
        self.reset()

    def reset(self) -> None:
        self._rivals = Rivals(self._keeps_lines)
        self.drop_track()

    def drop_track(self) -> None:
        """Search afresh, but remember what the beam and the clutter looked like."""
        self.belief = Belief()
        self._presence, self._grid_total, self._age = 0.0, 1.0, 0
        self._moments = np.zeros((3, CELLS), np.float32)
        self._readout, self._record, self._agility = Readout(), EvidenceRecord(), Agility()
        self._rivals.start_track()

    @property
    def is_outshone(self) -> bool:
        """Whether another peak has had clearly more power than the tracked one for a while."""
        return self._rivals.is_outshone

    def posterior(self) -> Floats:
        cells = np.arange(self._grid_bins) * CELLS / self._grid_bins
        density = np.interp(cells, np.arange(CELLS), self._moments[0]) + 1e-30
        return (density / density.sum()).astype(np.float32)

    def update(self, llr: Floats, spectrum: Spectrum, shape: Shape, periods: int = 1) -> Estimate:
        if periods > 1:
            self._coast(periods - 1)
        lattice_ratio(llr, *self._searched, self._ratio)
        prior = self._advance(self._ratio)
        reach = max(_MODE_REACH, shape.width)
        total, share, mode, spread = dominant_mode(self._moments, round(reach / CELL))
        self._grid_total = total
        self._presence = presence = total * prior / (total * prior + 1 - prior)
        self._record.add(math.log(total))
        tune, sigma, step, _ = mode
        is_locked = presence * share > 0.5
        self._agility.learn(step, is_locked)
        self._age += 1
        if abs(tune - self.belief.tune - periods * self.belief.step) > 2 * reach:
            self._age = 1
            self._rivals.start_track()

        fine = self._readout.update(llr, spectrum, shape.sharpness, mode, periods, self._age == 1)
        if share > _CLEAR:
            tune, sigma, step = fine.tune, fine.sigma, fine.step
        tune = min(max(tune, self._lowest), self._highest)
        if share > _ALONE:
            places = gaussian_places(tune, sigma, presence)
        else:
            places = likely_cells(self._moments[0], presence / total)
        self.belief = Belief(presence, is_locked, tune, sigma, fine.next_step, places)

        if share <= _SETTLED:
            sigma = max(sigma, spread)
        quality = self._judge(spectrum, shape, tune, share > _SETTLED and sigma <= self._max_sigma)
        return Estimate(tune, sigma, quality, step, fine.frame_tune, fine.frame_sigma, shape.width)

    def _coast(self, periods: int) -> None:
        if periods > _LONGEST_COAST:
            self.drop_track()
            return
        for _ in range(periods):
            self._presence = self._advance(self._no_news)
            self._grid_total = float(self._moments[0].sum())

    def _advance(self, ratio: Floats) -> float:
        """Move the lattice on by a frame, and give the chance of a beam before seeing it."""
        jump = _JUMP_FROM_CLUTTER if self._rivals.is_clutter else JUMP
        staying = self._presence * (1 - LOSS - jump)
        arriving = self._presence * jump + (1 - self._presence) * BIRTH
        present = staying + arriving
        keep, born = staying / present / self._grid_total, arriving / present / self._searched_cells
        self._moments = self.grid.step(ratio, keep, born, self._agility.kick)
        return present

    def _judge(self, spectrum: Spectrum, shape: Shape, tune: float, is_precise: bool) -> Quality:
        rivals, is_present = self._rivals, self._presence > 0.9
        rivals.add(*peak_powers(spectrum.x, spectrum.w, tune, shape.width), shape.width, is_present)
        is_seen, is_whole = coverage(spectrum.x, spectrum.w, tune, shape.width, spectrum.resolution)
        if not (is_present and is_seen):
            return Quality.NO_SIGNAL
        is_certain = self._age > 1 and self._presence > 0.99 and self._record.is_convincing
        is_beam = shape.is_plausible and not (rivals.is_ambiguous or rivals.is_clutter)
        if not (is_certain and is_precise and is_whole and is_beam):
            return Quality.WEAK
        rivals.remember_as_beam()
        return Quality.OK
