"""The tracker: the lattice picks the peak, and the readout measures it."""

from typing import NamedTuple

import numpy as np

from estimators.base import Estimate
from estimators.settings import Estimation
from estimators.tracking.frame import ANYWHERE, Belief, advance, conclude, first_memory, observe
from estimators.tracking.grid import CELLS, Grid
from estimators.tracking.observation import lattice_ratio
from preprocessing.folding import searched_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats, Spectrum

_LONGEST_COAST = 16  # frames; after a longer gap the prediction spans the whole axis


class Shape(NamedTuple):
    """What the likelihood knows of the sideband, in tune."""

    width: float
    sharpness: float = 1.0
    """Below 1 where the likelihood claims more precision than the data has."""
    spacing: float = 0.0
    """Of its satellites, where they are resolved."""
    sigma: float = 0.0
    """The least error: what tracking does not average away."""
    doubt: float = 0.0
    """The chance that the mean spectrum's central satellite is not the one taken for it."""


class Tracker:
    """Takes log-likelihood ratios of "the sideband is at this bin" against "noise alone"."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation, bins: int) -> None:
        self._shown_bins, self._bins = acquisition.grid_bins, bins
        self.grid = Grid(estimation.max_step)
        self._ratio, self._no_news = np.empty((2, CELLS), np.float32)
        self.configure(acquisition)
        self.drop_track()

    def configure(self, acquisition: Acquisition) -> None:
        self._searched = first, last = searched_bins(acquisition.searched_tunes, self._bins)
        self._searched_cells = (last + 1 - first) * CELLS / self._bins
        lattice_ratio(np.zeros(self._bins, np.float32), first, last, ANYWHERE, self._no_news)

    def drop_track(self) -> None:
        self.resume(Belief())

    def resume(self, belief: Belief) -> None:
        """Take up a track that was found by other means."""
        self.belief, self._memory = belief, first_memory(belief)
        self._moments = np.zeros((3, CELLS), np.float32)

    def posterior(self) -> Floats:
        cells = np.arange(self._shown_bins) * CELLS / self._shown_bins
        density = np.interp(cells, np.arange(CELLS), self._moments[0]) + 1e-30
        return (density / density.sum()).astype(np.float32)

    def update(self, llr: Floats, spectrum: Spectrum, shape: Shape, periods: int = 1) -> Estimate:
        if periods > 1:
            self._coast(periods - 1)
        memory, searched = self._memory, self._searched
        rates = observe(memory, llr, searched, self._searched_cells, periods, self._ratio)
        self._moments = self.grid.step(self._ratio, *rates)
        seen = spectrum.line, spectrum.resolution, tuple(shape)
        estimate, belief = conclude(memory, self._moments, llr, searched, *seen, periods)
        self.belief = Belief._make(belief)
        return Estimate(*estimate)

    def _coast(self, periods: int) -> None:
        if periods > _LONGEST_COAST:
            self.drop_track()
            return
        for _ in range(periods):
            rates = advance(self._memory, self._searched_cells)
            self._moments = self.grid.step(self._no_news, *rates)
            self._memory["total"] = self._moments[0].sum()
