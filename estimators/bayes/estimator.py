"""Likelihood, tracker, and learning from what was tracked."""

from estimators.base import Estimate
from estimators.beam import BeamModel
from estimators.settings import Estimation
from estimators.tracking import Belief, Tracker
from preprocessing.folding import side_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Floats, Spectrum

_LET_GO_RIVAL, _LET_GO_AGE = 1.5, 4
"""A peak that has had this many times the track's power, for so many frames, takes over."""


class BayesEstimator:
    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self.model = BeamModel(acquisition)
        self.tracker = Tracker(acquisition, estimation, side_bins(acquisition.grid_bins))

    @property
    def advice(self) -> Advice:
        return self.model.advice

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        model, tracker = self.model, self.tracker
        llr = self.refine(model.evaluate(spectrum, tracker.belief, periods), spectrum)
        estimate = tracker.update(llr, spectrum, model.shape, periods)
        beam = model.learn(spectrum, tracker.belief)
        # A track without evidence needs no push: the lattice leaves it by itself.
        is_stuck = estimate.age >= _LET_GO_AGE and estimate.margin > 0
        if is_stuck and beam.lasting_rival > _LET_GO_RIVAL:
            tracker.resume(Belief(True, 1.0, model.give_way(), model.shape.width))
        return estimate._replace(beam=beam)

    def refine(self, llr: Floats, spectrum: Spectrum) -> Floats:
        """Where a subclass corrects the analytic log-likelihood ratios, on the sides' grid."""
        return llr

    def reset(self) -> None:
        self.model.reset()
        self.tracker.drop_track()

    def restart(self) -> None:
        self.model.restart()
        self.tracker.drop_track()

    def configure(self, acquisition: Acquisition) -> None:
        self.model.configure(acquisition)
        self.tracker.configure(acquisition)

    def posterior(self) -> Floats:
        return self.tracker.posterior()
