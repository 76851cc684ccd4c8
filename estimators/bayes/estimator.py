"""Likelihood, tracker, and learning from what was tracked."""

from estimators.base import Estimate
from estimators.modelled import ModelledTrack
from estimators.settings import Estimation
from preprocessing.folding import side_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats, Spectrum


class BayesEstimator(ModelledTrack):
    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        super().__init__(acquisition, estimation, side_bins(acquisition.grid_bins))

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        model, tracker = self.model, self.tracker
        llr = self.refine(model.evaluate(spectrum, tracker.belief, periods), spectrum)
        estimate = tracker.update(llr, spectrum, model.shape, periods)
        beam = model.learn(spectrum, tracker.belief)
        if self._is_outweighed(estimate, beam):
            self._give_way()
        return estimate._replace(beam=beam)

    def refine(self, llr: Floats, spectrum: Spectrum) -> Floats:
        """Where a subclass corrects the analytic log-likelihood ratios, on the sides' grid."""
        return llr
