"""One frame of tracking: the lattice picks the peak, the readout measures it."""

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
from estimators.tracking.readout import Readout, gaussian_places, nearest_peak
from preprocessing.folding import searched_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Doubles, Floats, Spectrum

_LONGEST_COAST = 16
_MODE_REACH = 5e-3
STRAY = 3
SHARE = 0.9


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
    is_line: bool = False
    """As narrow as interference."""


class Tracker:
    """Takes log-likelihood ratios of "the sideband is at this bin" against "noise alone"."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self._grid_bins, self._max_sigma = acquisition.grid_bins, estimation.max_sigma
        self._first, self._last = searched_bins(acquisition.searched_tunes, self._grid_bins)
        self._bin_width = 0.5 / self._grid_bins
        self._searched_cells = (self._last + 1 - self._first) * CELLS / self._grid_bins
        self._keeps_lines = acquisition.keeps_lines
        self.grid = Grid(estimation.max_step)
        self._ratio = np.empty(CELLS, np.float32)
        self._flat = np.empty(CELLS, np.float32)
        lattice_ratio(np.zeros(self._grid_bins, np.float32), self._first, self._last, self._flat)
        self.reset()

    def reset(self) -> None:
        self.belief = Belief()
        self._presence, self._grid_total, self._age = 0.0, 1.0, 0
        self._moments = np.zeros((3, CELLS), np.float32)
        self._readout, self._record, self._agility = Readout(), EvidenceRecord(), Agility()

    def posterior(self) -> Floats:
        cells = np.arange(self._grid_bins) * CELLS / self._grid_bins
        density = np.interp(cells, np.arange(CELLS), self._moments[0]) + 1e-30
        return (density / density.sum()).astype(np.float32)

    def update(self, llr: Floats, spectrum: Spectrum, shape: Shape, periods: int = 1) -> Estimate:
        self._coast(periods - 1)
        highest, second = lattice_ratio(llr, self._first, self._last, self._ratio)
        prior_presence = self._advance(self._ratio)
        reach = round(max(_MODE_REACH, shape.width) / CELL)
        total, share, tune, sigma, step, step_sigma, spread = dominant_mode(self._moments, reach)
        self._grid_total = total
        self._presence = total * prior_presence / (total * prior_presence + 1 - prior_presence)

        is_locked = self._presence * share > 0.5
        self._agility.learn(step, is_locked)

        readout = self._readout
        peak = nearest_peak(llr, tune, 2 * sigma + CELL)
        line = _line_near(spectrum, peak[0])
        has_jumped = abs(tune - self.belief.tune - periods * self.belief.step) > 2 * reach * CELL
        self._age = 1 if has_jumped else self._age + 1
        if self._age == 1 or math.hypot(readout.tune - tune, readout.sigma) > STRAY * sigma + CELL:
            readout.restart(tune, 2 * sigma + CELL / 2, step, step_sigma)
        prior_tune, prior_sigma = readout.tune, readout.sigma
        readout.update(llr, shape.sharpness, (*line, peak[2]) if line else peak, bool(line))
        frame_tune, frame_sigma = line or _what_the_frame_added(prior_tune, prior_sigma, readout)
        if share > SHARE:
            tune, sigma, step = readout.tune, readout.sigma, readout.step
        tune = min(max(tune, self._first * self._bin_width), self._last * self._bin_width)
        if share > 0.99:
            places = gaussian_places(tune, sigma, self._presence)
        else:
            places = likely_cells(self._moments[0], self._presence / total)
        self.belief = Belief(self._presence, is_locked, tune, sigma, readout.next_step, places)

        self._record.add(math.log(total), peak[2], second if peak[2] >= highest else highest)
        quality = self._judge(spectrum, shape, share)
        if share <= 0.97:
            sigma = max(sigma, spread)
        return Estimate(tune, sigma, quality, step, frame_tune, frame_sigma)

    def _coast(self, periods: int) -> None:
        if periods > _LONGEST_COAST:
            self.reset()
            return
        for _ in range(periods):
            self._presence = self._advance(self._flat)
            self._grid_total = float(self._moments[0].sum())

    def _advance(self, ratio: Floats) -> float:
        """Move everything on by a frame, and give the chance of a beam before seeing it."""
        staying = self._presence * (1 - LOSS - JUMP)
        arriving = self._presence * JUMP + (1 - self._presence) * BIRTH
        present = staying + arriving
        keep, born = staying / present / self._grid_total, arriving / present / self._searched_cells
        self._moments = self.grid.step(ratio, keep, born, self._agility.kick)
        self._readout.predict()
        return present

    def _judge(self, spectrum: Spectrum, shape: Shape, share: float) -> Quality:
        tune, sigma = self.belief.tune, self.belief.sigma
        is_seen, is_whole = coverage(spectrum.w, tune, shape.width, spectrum.resolution)
        if self._presence < 0.9 or not is_seen:
            return Quality.NO_SIGNAL
        is_settled = (
            self._age > 1 and self._presence > 0.99 and share > 0.97 and sigma <= self._max_sigma
        )
        is_sideband = is_whole and (self._keeps_lines or not shape.is_line)
        return (
            Quality.OK
            if is_settled and is_sideband and self._record.is_convincing
            else Quality.WEAK
        )


def _line_near(spectrum: Spectrum, tune: float) -> tuple[float, float] | None:
    """Tune and sigma of the strongest coherent line at this peak."""
    if not len(spectrum.lines):
        return None
    reach = 1.5 * max(spectrum.resolution, 0.5 / len(spectrum.x))
    near = [(q, sigma) for q, sigma in spectrum.lines.tolist() if abs(q - tune) < reach]
    return min(near, key=lambda line: line[1], default=None)


def _what_the_frame_added(tune: float, sigma: float, readout: Readout) -> tuple[float, float]:
    """The Gaussian measurement that would have moved (tune, sigma) to the readout's state."""
    gain = max(1 - (readout.sigma / sigma) ** 2, 0.05)
    return tune + (readout.tune - tune) / gain, readout.sigma / math.sqrt(gain)
