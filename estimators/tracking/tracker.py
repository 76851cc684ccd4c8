"""The tracker: the grid picks the peak, and the readout measures it."""

import math

import numpy as np

from estimators.base import Estimate
from estimators.quality.thresholds import ALONE
from estimators.settings import Estimation
from estimators.tracking.belief import Belief, Shape
from estimators.tracking.evidence import RecentEvidence
from estimators.tracking.grid import CELL, CELLS, MOMENTS, Grid
from estimators.tracking.mode import dominant_mode
from estimators.tracking.observation import Prediction, fill_cell_ratios
from estimators.tracking.readout import Readout
from estimators.tracking.satellites import SatelliteFilter
from estimators.tracking.track import Track
from estimators.tracking.velocity_noise import VelocityNoise
from preprocessing.arrays import FloatRows, Floats
from preprocessing.folding import searched_bins
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum

_BIRTH = 1e-3  # the chance per frame that a beam appears, anywhere
_LOSS = 1e-3  # the chance per frame that the beam goes
_JUMP = 1e-5  # the chance per frame that the tune jumps, anywhere; it guarantees a re-lock
_LONGEST_COAST = 16  # frames; after a longer gap the prediction spans the whole axis
_MODE_REACH = 5e-3  # tune; a peak of the posterior is at least this wide on each side
_RESUME_CELLS = 8  # to each side of a tune that was found by other means, where its track starts
_RESUME_PRESENCE = 0.9  # the chance of a beam there
_READOUT_SHARE = 0.9  # of the posterior; a peak with less is reported as the grid has it


class Tracker(State):
    """A Bernoulli filter (Ristic et al., 2013): whether there is a beam, and if so, where.

    It takes log-likelihood ratios of "the sideband is at this bin" against "noise alone".
    """

    belief: Belief
    _first_bin: int
    _last_bin: int
    _searched_cells: float
    """The length of that range of bins, in cells."""
    _is_resuming: bool
    """The grid is to start at the belief."""
    _presence: float
    """The probability that there is a beam."""
    _total_mass: float
    """The grid's, which its next step divides out."""
    _prior_sigma: float
    """Of the readout's last prediction; infinite before its first frame."""
    _ratio: Floats
    """(CELLS,): this frame's likelihood ratios."""
    _velocity_noise: VelocityNoise
    _readout: Readout
    _satellites: SatelliteFilter
    _evidence: RecentEvidence

    def __init__(self, acquisition: Acquisition, estimation: Estimation, bins: int) -> None:
        self.grid = Grid(estimation.max_step)
        """Called from Python, so that a twin on a GPU can stand in for it."""
        self._bins = bins
        self._shown_bins = acquisition.grid_bins
        self._ratio = aligned_zeros(CELLS)
        self._velocity_noise = VelocityNoise()
        self._readout = Readout()
        self._satellites = SatelliteFilter()
        self._evidence = RecentEvidence()
        self._no_moments = np.zeros((MOMENTS, CELLS), np.float32)
        self._missed_llr = np.zeros(bins, np.float32)
        self.configure(acquisition)
        self.drop_track()

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range."""
        self._first_bin, self._last_bin = searched_bins(acquisition.searched_tunes, self._bins)
        self._searched_cells = (self._last_bin + 1 - self._first_bin) * CELLS / self._bins

    def drop_track(self) -> None:
        """Start again, knowing nothing."""
        self.resume(Belief())

    def resume(self, belief: Belief) -> None:
        """Take up a track that was found by other means."""
        self.belief = belief
        self._moments = self._no_moments
        self._forget()

    def adopt(self, track: Track, periods: int) -> None:
        """In place of `follow`: believe what another method has found in this frame.

        The filters rest meanwhile, so `resume` must come before the next `follow`.
        """
        belief = self.belief
        if not track.presence:
            belief.is_locked = False
            belief.tune += periods * belief.step
            return
        belief.is_locked = True
        belief.certainty = 1.0
        belief.age += 1
        belief.tune = track.tune
        belief.sigma = track.sigma
        belief.step = track.step

    def posterior(self) -> Floats:
        """The tune's distribution on the spectrum's bins, for displays. It sums to 1."""
        cells = np.arange(self._shown_bins) * CELLS / self._shown_bins
        density = np.interp(cells, np.arange(CELLS), self._moments[0]) + 1e-30
        return (density / density.sum()).astype(np.float32)

    def update(self, llr: Floats, spectrum: Spectrum, shape: Shape, periods: int = 1) -> Estimate:
        """`follow`, as an Estimate without findings about the beam."""
        return self.follow(llr, spectrum, shape, periods).estimate()

    def follow(self, llr: Floats, spectrum: Spectrum, shape: Shape, periods: int) -> Track:
        """Take the frame that came `periods` frame periods after the previous one."""
        if periods > 1:
            self.coast(periods - 1)
        keep, born, change = self._observe(llr, periods)
        moments = self.grid.step(self._ratio, keep, born, change)
        self._moments = moments
        return self._conclude(moments, llr, spectrum, shape, periods)

    def coast(self, periods: int) -> None:
        """Predict over frames that were missed."""
        if periods > _LONGEST_COAST:
            self.drop_track()
            return
        for _ in range(periods):
            keep, born, change = self._observe(self._missed_llr, 0)
            self._moments = self.grid.step(self._ratio, keep, born, change)
            self._total_mass = float(self._moments[0].sum())

    @kernel
    def _forget(self) -> None:
        """The grid and the readout's moments start afresh by themselves in the next frame."""
        self._is_resuming = self.belief.is_locked
        self._presence = 0.0
        self._total_mass = 1.0
        self._prior_sigma = math.inf
        self._velocity_noise.reset()
        self._readout.reset()
        self._satellites.reset()
        self._evidence.reset()

    @kernel
    def _observe(self, llr: Floats, periods: int) -> tuple[float, float, float]:
        """Fill the ratios, predict the presence, and give the other arguments of `Grid.step`.

        `periods` is 0 for a frame that was missed.
        """
        belief = self.belief
        expected_tune = belief.tune + periods * belief.step
        expected_sigma = math.inf
        if belief.is_locked and periods > 0:
            expected_sigma = periods * self._prior_sigma
        expected = Prediction(expected_tune, expected_sigma)
        fill_cell_ratios(llr, self._first_bin, self._last_bin, expected, self._ratio)

        if self._is_resuming and periods:
            for cell in range(CELLS):
                is_near = abs(cell - expected_tune / CELL) <= _RESUME_CELLS
                self._ratio[cell] *= is_near
            self._is_resuming = False
            self._presence = _RESUME_PRESENCE
            keep = 0.0
            born = 0.5 / _RESUME_CELLS
            change = 0.0
        else:
            staying = self._presence * (1 - _LOSS - _JUMP)
            arriving = self._presence * _JUMP + (1 - self._presence) * _BIRTH
            self._presence = staying + arriving
            keep = staying / self._presence / self._total_mass
            born = arriving / self._presence / self._searched_cells
            change = self._velocity_noise.change
        return keep, born, change

    @kernel
    def _conclude(
        self, moments: FloatRows, llr: Floats, spectrum: Spectrum, shape: Shape, periods: int
    ) -> Track:
        """From the grid's posterior to the track and the new belief."""
        belief = self.belief

        # Which peak, and is there a beam at all?
        reach = max(_MODE_REACH, shape.width + shape.spacing)
        mode = dominant_mode(moments, round(reach / CELL))
        self._weigh_presence(mode.total_mass)
        has_jumped = abs(mode.tune - belief.tune - periods * belief.step) > 2 * reach

        # Where exactly?
        starts_again = has_jumped or self._prior_sigma == math.inf
        fine = self._readout.measure(llr, spectrum, shape, mode, 0 if starts_again else periods)
        self._prior_sigma = fine.prior_sigma
        is_dominant = mode.share > _READOUT_SHARE
        tune = fine.tune if is_dominant else mode.tune
        sigma = fine.sigma if is_dominant else mode.sigma
        step = fine.step if is_dominant else mode.step

        # Is that the central satellite?
        central = self._satellites.update(llr, fine, shape, has_jumped)
        if central.offset:
            tune += central.offset
            self._readout.move_to(tune, sigma, mode)
        lowest = self._first_bin * 0.5 / len(llr)
        highest = self._last_bin * 0.5 / len(llr)
        tune = min(max(tune, lowest), highest)

        belief.is_locked = self._presence * mode.share > 0.5
        belief.certainty = self._presence * mode.share * (1 - central.error_probability)
        belief.tune = tune
        belief.sigma = sigma
        belief.step = fine.next_step
        belief.age = 1 if has_jumped else belief.age + 1
        self._velocity_noise.learn(mode.step, belief.is_locked)

        # The reported sigma also covers other peaks, and what tracking does not average away.
        if mode.share <= ALONE:
            sigma = max(sigma, mode.spread)
        if not fine.is_line:
            sigma = max(sigma, shape.sigma)
        return Track(
            tune=tune,
            sigma=sigma,
            presence=self._presence,
            margin=self._evidence.margin(),
            age=belief.age,
            step=step,
            frame_tune=fine.frame_tune + central.offset,
            frame_sigma=fine.frame_sigma,
            unfiltered_tune=fine.unfiltered_tune + central.offset,
            unfiltered_sigma=fine.unfiltered_sigma,
            is_line=fine.is_line,
            share=mode.share,
            satellite_doubt=central.error_probability,
        )

    @kernel
    def _weigh_presence(self, likelihood_ratio: float) -> None:
        """Bayes' rule for "a beam" against "noise alone". The ratio is the grid's total mass."""
        prior = self._presence
        self._presence = likelihood_ratio * prior / (likelihood_ratio * prior + 1 - prior)
        self._total_mass = likelihood_ratio
        self._evidence.add(math.log(likelihood_ratio))
