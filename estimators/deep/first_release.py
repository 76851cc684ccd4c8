"""Weights that were trained with release 0.1.0. Neither kind can do without `bayes`."""

import math

import numpy as np

from estimators.base import Estimate
from estimators.bayes import BayesEstimator
from estimators.deep.backend import Backend
from estimators.deep.features import paper_features
from estimators.deep.veto import apply_veto, coarsened, compact_features, pooling, veto_shares
from estimators.settings import Estimation
from estimators.tracking import Shape, Tracker
from preprocessing.arrays import Floats
from preprocessing.folding import searched_bins, side_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Spectrum

_STRONGEST_VETOED = 20.0  # times the track's power; beyond it the track may be that peak's skirt


def gate(confidence: float) -> float:
    """The sigmoid, in a form that cannot overflow."""
    return (1 + math.tanh(confidence / 2)) / 2


class CorrectedEstimator(BayesEstimator):
    """The analytic likelihood, less what the compact network vetoes, times its gate."""

    def __init__(
        self, acquisition: Acquisition, estimation: Estimation, backend: Backend, stride: int
    ) -> None:
        super().__init__(acquisition, estimation)
        self._backend, self._keeps_lines = backend, acquisition.keeps_lines
        bins = acquisition.grid_bins
        self._pool = pooling(bins)
        self._spacing = stride * self._pool * side_bins(bins) // bins

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        # A copy, in which the veto hides interference from the model.
        estimate = super().update(spectrum.replaced(sides=spectrum.sides.copy()), periods)
        if self._vetoed > _STRONGEST_VETOED * self.model.power:
            return estimate._replace(beam=estimate.beam._replace(is_plausible=False))
        return estimate

    def refine(self, llr: Floats, spectrum: Spectrum) -> Floats:
        seen = spectrum.x, spectrum.w, coarsened(llr, spectrum)
        log_odds, confidence = self._backend(compact_features(*seen, self._keeps_lines, self._pool))
        # The network knows smooth sidebands, and takes a comb for interference.
        spared = self.model.comb_span(self.tracker.belief)
        shares = veto_shares(log_odds, self._spacing, spectrum.sides, spared)
        self._vetoed = apply_veto(llr, shares, gate(confidence), self.model.folded, spectrum.sides)
        return llr


class CheckedMapEstimator:
    """The tune comes from the gated map alone.

    A map sums to 1 even on noise, so it cannot say that there is a beam. `bayes` runs beside it
    for that, and a tune is OK only where the two agree.
    """

    def __init__(self, acquisition: Acquisition, estimation: Estimation, backend: Backend) -> None:
        self.tracker = Tracker(acquisition, estimation, acquisition.grid_bins)
        self._bayes = BayesEstimator(acquisition, estimation)
        self._backend = backend
        self.configure(acquisition)

    def configure(self, acquisition: Acquisition) -> None:
        self.tracker.configure(acquisition)
        self._bayes.configure(acquisition)
        first, last = searched_bins(acquisition.searched_tunes, acquisition.grid_bins)
        self._searched = slice(first, last + 1)

    @property
    def advice(self) -> Advice:
        return self._bayes.advice

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        llr = np.zeros_like(spectrum.x)
        logits, confidence = self._backend(paper_features(spectrum.x, spectrum.w))
        shifted = logits[self._searched].astype(np.float64) - logits[self._searched].max()
        llr[self._searched] = gate(confidence) * (shifted - math.log(np.exp(shifted).mean()))
        check = self._bayes.update(spectrum, periods)
        shape = Shape(self._bayes.model.shape.width, self._bayes.model.shape.sharpness)
        estimate = self.tracker.update(llr, spectrum, shape, periods).beside(check)
        return estimate._replace(presence=check.presence)

    def reset(self) -> None:
        self.tracker.drop_track()
        self._bayes.reset()

    def restart(self) -> None:
        self.tracker.drop_track()
        self._bayes.restart()

    def posterior(self) -> Floats:
        return self.tracker.posterior()
