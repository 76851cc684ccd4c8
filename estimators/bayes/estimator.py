"""Likelihood, tracker, and learning from what was tracked."""

from estimators.base import Estimate
from estimators.modelled import ModelledTrack
from estimators.settings import Estimation
from preprocessing.arrays import Floats
from preprocessing.folding import side_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum


class BayesEstimator(ModelledTrack):
    """Tracks the tune on the likelihood that the model of the beam gives."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        super().__init__(acquisition, estimation, side_bins(acquisition.grid_bins))

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        """Take the frame that came `periods` frame periods after the previous one."""
        llr = self.model.evaluate(spectrum, self.tracker.belief, periods)
        llr = self.refine(llr, spectrum)
        track = self.tracker.follow(llr, spectrum, self.model.shape, periods)
        findings = self.model.learn(spectrum, self.tracker.belief)
        estimate = track.estimate(findings)
        if self._is_outweighed(estimate, findings):
            self._give_way()
        return estimate

    def refine(self, llr: Floats, spectrum: Spectrum) -> Floats:
        """Where a subclass corrects the analytic log-likelihood ratios, on the sides' grid."""
        return llr
