"""The two ways that a network's output reaches the tracker."""

import math

import numpy as np

from estimators.base import Estimate
from estimators.bayes import BayesEstimator
from estimators.deep.backend import Backend
from estimators.deep.features import apply_veto
from estimators.deep.map_readout import log_softmax
from estimators.reading import Quality
from estimators.settings import Estimation
from estimators.tracking import Tracker
from estimators.tracking.rivals import peak_powers
from preprocessing.folding import searched_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats, Spectrum

_AGREEMENT_SIGMAS = 3.0
_LARGEST_DISAGREEMENT = 2.5e-3
_STRONGEST_VETOED = 20.0  # times the track's power; beyond it the track may be that peak's skirt


def gate(confidence: float) -> float:
    """The sigmoid, in a form that cannot overflow."""
    return (1 + math.tanh(confidence / 2)) / 2


class CorrectedEstimator(BayesEstimator):
    """The analytic likelihood, less what the compact network vetoes, times its gate."""

    def __init__(
        self, acquisition: Acquisition, estimation: Estimation, backend: Backend, spacing: int
    ) -> None:
        super().__init__(acquisition, estimation)
        self._backend, self._spacing = backend, spacing

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        # A copy, in which the veto hides interference from the learning and the quality checks.
        vetoed = spectrum._replace(x=spectrum.x.copy(), w=spectrum.w.copy())
        estimate = super().update(vetoed, periods)
        if estimate.quality == Quality.OK:
            own, rival = peak_powers(spectrum.x, spectrum.w, estimate.tune, estimate.width)
            if rival > _STRONGEST_VETOED * own:
                return estimate.doubted()
        return estimate

    def refine(self, llr: Floats, spectrum: Spectrum) -> Floats:
        log_odds, confidence = self._backend(spectrum.x, spectrum.w, llr)
        return apply_veto(spectrum.x, spectrum.w, llr, log_odds, self._spacing, gate(confidence))


class MapEstimator:
    """The paper's estimator: the tune comes from the gated map alone.

    A map sums to 1 even on noise, so it cannot say that there is a beam. `bayes` runs beside it
    for that, and a tune is OK only where the two agree.
    """

    def __init__(self, acquisition: Acquisition, estimation: Estimation, backend: Backend) -> None:
        self.tracker = Tracker(acquisition, estimation)
        self._guard = BayesEstimator(acquisition, estimation)
        self._backend = backend
        first, last = searched_bins(acquisition.searched_tunes, acquisition.grid_bins)
        self._searched = slice(first, last + 1)

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        llr = np.zeros_like(spectrum.x)
        logits, confidence = self._backend(spectrum.x, spectrum.w, llr)
        searched = logits[self._searched]
        llr[self._searched] = gate(confidence) * (log_softmax(searched) + math.log(searched.size))
        check = self._guard.update(spectrum, periods)
        estimate = self.tracker.update(llr, spectrum, self._guard.likelihood.shape, periods)
        allowed = _AGREEMENT_SIGMAS * math.hypot(estimate.sigma, check.sigma)
        agrees = abs(estimate.tune - check.tune) <= min(allowed, _LARGEST_DISAGREEMENT)
        own = Quality.OK if agrees and estimate.quality == Quality.OK else Quality.WEAK
        return estimate._replace(quality=max(own, check.quality))

    def reset(self) -> None:
        self.tracker.reset()
        self._guard.reset()

    def posterior(self) -> Floats:
        return self.tracker.posterior()
