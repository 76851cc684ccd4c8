"""Likelihood, tracker, and learning from what was tracked."""

from estimators.base import Estimate
from estimators.bayes.likelihood import AnalyticLikelihood
from estimators.settings import Estimation
from estimators.tracking import Tracker
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats, Spectrum


class BayesEstimator:
    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self.likelihood = AnalyticLikelihood(acquisition)
        self.tracker = Tracker(acquisition, estimation)

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        llr = self.likelihood.evaluate(spectrum, self.tracker.belief, periods)
        llr = self.refine(llr, spectrum)
        estimate = self.tracker.update(llr, spectrum, self.likelihood.shape, periods)
        self.likelihood.learn(spectrum, self.tracker.belief)
        if self.tracker.is_outshone:  # the profile has grown to suit the wrong peak
            self.likelihood.reset()
            self.tracker.drop_track()
        return estimate

    def refine(self, llr: Floats, spectrum: Spectrum) -> Floats:
        """Where a subclass corrects the analytic log-likelihood ratios."""
        return llr

    def reset(self) -> None:
        self.likelihood.reset()
        self.tracker.reset()

    def posterior(self) -> Floats:
        return self.tracker.posterior()
