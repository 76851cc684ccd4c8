"""One frame of tracking: the lattice picks the peak, and the readout measures it."""

import math
from typing import NamedTuple

import numpy as np

from estimators.base import Estimate
from estimators.settings import Estimation
from estimators.tracking.grid import BIRTH, CELL, CELLS, JUMP, LOSS, Grid, dominant_mode
from estimators.tracking.observation import lattice_ratio
from estimators.tracking.readout import Readout
from estimators.tracking.satellites import CentralSatellite
from estimators.tracking.velocity_noise import VelocityNoise
from preprocessing.folding import searched_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats, Spectrum

_LONGEST_COAST = 16  # frames; after a longer gap the prediction spans the whole axis
_MODE_REACH = 5e-3  # tune; a peak of the posterior is at least this wide on each side
_TOLD_CELLS = 8
_ANYWHERE = (0.25, math.inf)
_CLEAR, _ALONE = 0.9, 0.97
"""The peak's share of the posterior from which the readout is reported, and from which the other
peaks stay out of sigma."""
_EVIDENCE_NEEDED = ((1, -3.0), (3, -1.0), (5, 6.0))
"""(frames, log-likelihood ratio that they must add up to). Noise passes a level x with a chance
below e^-x, so a beam that has gone cannot keep its margin for longer than these windows."""


class Belief(NamedTuple):
    """What the tracker holds after a frame, for a likelihood that learns from it."""

    is_locked: bool = False
    """Whether there is probably a sideband at `tune`."""
    certainty: float = 0.0
    """The probability of that."""
    tune: float = 0.25
    sigma: float = 0.25
    step: float = 0.0
    """Expected change of the tune over the next frame."""
    age: int = 0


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
        bins = self._bins
        self._searched = first, last = searched_bins(acquisition.searched_tunes, bins)
        self._lowest, self._highest = first * 0.5 / bins, last * 0.5 / bins
        self._searched_cells = (last + 1 - first) * CELLS / bins
        lattice_ratio(np.zeros(bins, np.float32), first, last, _ANYWHERE, self._no_news)

    def drop_track(self) -> None:
        self.belief, self._is_told = Belief(), False
        self._presence, self._grid_total, self._prior_sigma = 0.0, 1.0, math.inf
        self._moments = np.zeros((3, CELLS), np.float32)
        self._readout, self._velocity_noise = Readout(), VelocityNoise()
        self._central = CentralSatellite()
        self._evidence = [0.0] * _EVIDENCE_NEEDED[-1][0]

    def resume(self, belief: Belief) -> None:
        """Take up a track that was found by other means."""
        self.drop_track()
        self.belief, self._is_told = belief, belief.is_locked

    def posterior(self) -> Floats:
        cells = np.arange(self._shown_bins) * CELLS / self._shown_bins
        density = np.interp(cells, np.arange(CELLS), self._moments[0]) + 1e-30
        return (density / density.sum()).astype(np.float32)

    def update(self, llr: Floats, spectrum: Spectrum, shape: Shape, periods: int = 1) -> Estimate:
        if periods > 1:
            self._coast(periods - 1)
        belief = self.belief
        expected = belief.tune + periods * belief.step, periods * self._prior_sigma
        lattice_ratio(
            llr, *self._searched, expected if belief.is_locked else _ANYWHERE, self._ratio
        )
        prior = self._begin(expected[0]) if self._is_told else self._advance(self._ratio)
        reach = max(_MODE_REACH, shape.width + shape.spacing)
        total, share, mode, spread = dominant_mode(self._moments, round(reach / CELL))
        self._grid_total = total
        self._presence = presence = total * prior / (total * prior + 1 - prior)
        tune, sigma, step, _ = mode
        is_locked = presence * share > 0.5
        self._velocity_noise.learn(step, is_locked)
        has_jumped = abs(tune - expected[0]) > 2 * reach
        age = 1 if has_jumped else belief.age + 1

        fine = self._readout.update(
            llr, spectrum, shape.sharpness, shape.spacing, mode, 0 if has_jumped else periods
        )
        self._prior_sigma = fine.prior_sigma
        if share > _CLEAR:
            tune, sigma, step = fine.tune, fine.sigma, fine.step
        hop, doubt = self._central.update(llr, fine, shape.spacing, shape.doubt, has_jumped)
        if hop:
            self._readout.restart(tune + hop, sigma, mode)
        tune = min(max(tune + hop, self._lowest), self._highest)
        certainty = presence * share * (1 - doubt)
        self.belief = Belief(is_locked, certainty, tune, sigma, fine.next_step, age)

        if share <= _ALONE:
            sigma = max(sigma, spread)
        return Estimate(
            tune,
            sigma if fine.is_line else max(sigma, shape.sigma),
            presence,
            self._margin(math.log(total)),
            age,
            step,
            fine.frame_tune + hop,
            fine.frame_sigma,
            fine.is_line,
            share,
            doubt,
        )

    def _margin(self, evidence: float) -> float:
        self._evidence = recent = [evidence, *self._evidence[:-1]]
        return min([sum(recent[:frames]) - needed for frames, needed in _EVIDENCE_NEEDED])

    def _coast(self, periods: int) -> None:
        if periods > _LONGEST_COAST:
            self.drop_track()
            return
        for _ in range(periods):
            self._presence = self._advance(self._no_news)
            self._grid_total = float(self._moments[0].sum())

    def _begin(self, tune: float) -> float:
        """As `_advance`, but all tracks start in the cells around this tune."""
        self._ratio[abs(np.arange(CELLS) - tune / CELL) > _TOLD_CELLS] = 0
        self._moments, self._is_told = (
            self.grid.step(self._ratio, 0.0, 0.5 / _TOLD_CELLS, 0.0),
            False,
        )
        return _CLEAR

    def _advance(self, ratio: Floats) -> float:
        """Move the lattice on by a frame, and give the chance of a beam before seeing it."""
        staying = self._presence * (1 - LOSS - JUMP)
        arriving = self._presence * JUMP + (1 - self._presence) * BIRTH
        present = staying + arriving
        keep, born = staying / present / self._grid_total, arriving / present / self._searched_cells
        self._moments = self.grid.step(ratio, keep, born, self._velocity_noise.chance)
        return present
