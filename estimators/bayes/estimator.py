"""Likelihood, tracker, and learning from what was tracked."""

import math

from estimators.base import Estimate
from estimators.modelled import ModelledTrack
from estimators.settings import Estimation
from preprocessing.arrays import Floats
from preprocessing.folding import side_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum


class BayesEstimator(ModelledTrack):
    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        super().__init__(acquisition, estimation, side_bins(acquisition.grid_bins))

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        model, tracker = self.model, self.tracker
        llr = self.refine(model.evaluate(spectrum, tracker.belief, periods), spectrum)
        track = tracker.follow(llr, spectrum, model.shape, periods)
        estimate = Estimate._make((*track, model.learn(spectrum, tracker.belief), math.nan, ""))
        if self._is_outweighed(estimate, estimate.beam):
            self._give_way()
        return estimate

    def refine(self, llr: Floats, spectrum: Spectrum) -> Floats:
        """Where a subclass corrects the analytic log-likelihood ratios, on the sides' grid."""
        return llr
