"""The tracker: the lattice picks the peak, and the readout measures it."""

import math
from typing import Any

import numpy as np

from estimators.base import Estimate
from estimators.settings import Estimation
from estimators.tracking.belief import Belief, Shape
from estimators.tracking.evidence import _EVIDENCE_NEEDED, _margin
from estimators.tracking.grid import BIRTH, CELL, CELLS, JUMP, LOSS, Grid
from estimators.tracking.mode import dominant_mode
from estimators.tracking.motion import MOTION_MODELS, STATES, restart
from estimators.tracking.observation import lattice_ratio
from estimators.tracking.readout import follow
from estimators.tracking.satellites import SATELLITES, follow_central
from estimators.tracking.velocity_noise import CHANCE, FIRST_NOISE, learn_noise
from preprocessing.arrays import DoubleRows, Doubles, DoubleStack, Floats
from preprocessing.folding import searched_bins
from preprocessing.kernels.jit import clear, kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum

_LONGEST_COAST = 16  # frames; after a longer gap the prediction spans the whole axis
_MODE_REACH = 5e-3  # tune; a peak of the posterior is at least this wide on each side
_TOLD_CELLS = 8
_ANYWHERE = (0.25, math.inf)
_CLEAR, _ALONE = 0.9, 0.97
"""The peak's share of the posterior from which the readout is reported, and from which the other
peaks stay out of sigma."""

Rates = tuple[float, float, float]
"""The arguments `keep`, `born` and `change` of the lattice's step."""


class Tracker(State):
    """Takes log-likelihood ratios of "the sideband is at this bin" against "noise alone"."""

    belief: Belief
    _searched: tuple[int, int]
    _searched_cells: float
    # The lattice: whether it is to start at the belief, the chance of a beam, and its own sum.
    _is_told: bool
    _presence: float
    _total: float
    _ratio: Floats
    _noise: Doubles
    _evidence: Doubles
    # The readout; the sigma of its last prediction is infinite before its first frame.
    _prior_sigma: float
    _weights: Doubles
    _means: DoubleRows
    _covariances: DoubleStack
    _satellites: Doubles

    def __init__(self, acquisition: Acquisition, estimation: Estimation, bins: int) -> None:
        self._shown_bins, self._bins = acquisition.grid_bins, bins
        self.grid, self._ratio = Grid(estimation.max_step), aligned_zeros(CELLS)
        models = len(MOTION_MODELS)
        self._noise, self._evidence = np.empty(len(FIRST_NOISE)), np.empty(_EVIDENCE_NEEDED[-1][0])
        self._weights, self._means = np.empty(models), np.zeros((models, STATES))
        self._covariances = np.zeros((models, STATES, STATES))
        self._satellites, self._no_moments = np.empty(SATELLITES), np.zeros((3, CELLS), np.float32)
        self.configure(acquisition)
        self.drop_track()

    def configure(self, acquisition: Acquisition) -> None:
        self._searched = first, last = searched_bins(acquisition.searched_tunes, self._bins)
        self._searched_cells = (last + 1 - first) * CELLS / self._bins
        self._no_news = np.zeros(self._bins, np.float32)

    def drop_track(self) -> None:
        self.resume(Belief())

    def resume(self, belief: Belief) -> None:
        """Take up a track that was found by other means."""
        self.belief, self._moments = belief, self._no_moments
        self._forget()

    @kernel
    def _forget(self) -> None:
        """The lattice and the readout's moments start afresh by themselves in the next frame."""
        self._is_told, self._presence = self.belief.is_locked, 0.0
        self._total, self._prior_sigma = 1.0, math.inf
        clear(self._evidence)
        clear(self._satellites)
        for index in range(len(self._noise)):
            self._noise[index] = FIRST_NOISE[index]
        for model in range(len(self._weights)):
            self._weights[model] = 1 / len(self._weights)

    def posterior(self) -> Floats:
        cells = np.arange(self._shown_bins) * CELLS / self._shown_bins
        density = np.interp(cells, np.arange(CELLS), self._moments[0]) + 1e-30
        return (density / density.sum()).astype(np.float32)

    def update(self, llr: Floats, spectrum: Spectrum, shape: Shape, periods: int = 1) -> Estimate:
        return Estimate(*self.follow(llr, spectrum, shape, periods))

    def follow(
        self, llr: Floats, spectrum: Spectrum, shape: Shape, periods: int
    ) -> tuple[Any, ...]:
        """Gives Estimate's fields before `beam`."""
        if periods > 1:
            self.coast(periods - 1)
        keep, born, change = self._observe(llr, periods)
        self._moments = moments = self.grid.step(self._ratio, keep, born, change)
        return self._conclude(moments, llr, spectrum, shape, periods)

    def coast(self, periods: int) -> None:
        """Over frames that were missed."""
        if periods > _LONGEST_COAST:
            self.drop_track()
            return
        for _ in range(periods):
            rates = self._observe(self._no_news, 0)
            self._moments = self.grid.step(self._ratio, *rates)
            self._total = float(self._moments[0].sum())

    @kernel
    def _observe(self, llr: Floats, periods: int) -> Rates:
        """Fill the lattice's ratios. `periods` is 0 for a frame that was missed.

        The presence becomes the chance of a beam in this frame, before that is seen.
        """
        belief, ratio = self.belief, self._ratio
        expected = belief.tune + periods * belief.step, periods * self._prior_sigma
        is_expected = belief.is_locked and periods > 0
        lattice_ratio(llr, self._searched, expected if is_expected else _ANYWHERE, ratio)
        if self._is_told and periods:
            for cell in range(CELLS):  # all tracks start in the cells around the told tune
                ratio[cell] *= abs(cell - expected[0] / CELL) <= _TOLD_CELLS
            self._is_told, self._presence = False, _CLEAR
            return 0.0, 0.5 / _TOLD_CELLS, 0.0
        staying = self._presence * (1 - LOSS - JUMP)
        arriving = self._presence * JUMP + (1 - self._presence) * BIRTH
        self._presence = present = staying + arriving
        keep, born = staying / present / self._total, arriving / present / self._searched_cells
        return keep, born, self._noise[CHANCE]

    @kernel
    def _conclude(
        self, moments: Floats, llr: Floats, spectrum: Spectrum, shape: Shape, periods: int
    ) -> tuple[Any, ...]:
        belief, spacing = self.belief, shape.spacing
        reach, prior = max(_MODE_REACH, shape.width + spacing), self._presence
        total, share, mode, spread = dominant_mode(moments, round(reach / CELL))
        self._total, self._presence = total, total * prior / (total * prior + 1 - prior)
        tune, sigma, step, step_sigma = mode
        belief.is_locked = self._presence * share > 0.5
        learn_noise(self._noise, step, belief.is_locked)
        has_jumped = abs(tune - belief.tune - periods * belief.step) > 2 * reach
        belief.age = 1 if has_jumped else belief.age + 1

        bank, is_new = (
            (self._weights, self._means, self._covariances),
            self._prior_sigma == math.inf,
        )
        seen = spectrum.resolution, shape.sharpness, spacing
        fine = follow(bank, llr, spectrum.line, seen, mode, 0 if has_jumped or is_new else periods)
        if share > _CLEAR:
            tune, sigma, step = fine.tune, fine.sigma, fine.step
        hop, doubt = follow_central(self._satellites, llr, fine, spacing, shape.doubt, has_jumped)
        if hop:
            restart(bank[0], bank[1], bank[2], tune + hop, sigma, mode[2], step_sigma)
        first, last = self._searched
        tune = min(max(tune + hop, first * 0.5 / len(llr)), last * 0.5 / len(llr))
        belief.tune, belief.sigma, belief.step = tune, sigma, fine.next_step
        belief.certainty, self._prior_sigma = self._presence * share * (1 - doubt), fine.prior_sigma

        if share <= _ALONE:
            sigma = max(sigma, spread)
        if not fine.is_line:
            sigma = max(sigma, shape.sigma)
        margin = _margin(self._evidence, math.log(total))
        alone = fine.frame_tune + hop, fine.frame_sigma
        return (
            tune,
            sigma,
            self._presence,
            margin,
            belief.age,
            step,
            alone[0],
            alone[1],
            fine.is_line,
            share,
            doubt,
        )
