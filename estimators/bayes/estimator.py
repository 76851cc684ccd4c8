"""Likelihood, tracker, and learning from what was tracked."""

from estimators.base import BeamFindings, Estimate
from estimators.beam import BeamModel
from estimators.settings import Estimation
from estimators.tracking import Belief, Tracker
from preprocessing.arrays import Floats
from preprocessing.folding import side_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Spectrum

_TAKEOVER_POWER = 1.5
"""Another peak's recent power ÷ the track's, above which that peak takes over."""
_TAKEOVER_AGE = 4
"""Frames that the track must have lasted first, since one frame's powers are noisy."""


class BayesEstimator:
    """Tracks the tune on the likelihood that the model of the beam gives."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self.model = BeamModel(acquisition)
        self.tracker = Tracker(acquisition, estimation, side_bins(acquisition.grid_bins))
        self.advice: Advice = self.model.advice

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

    def reset(self) -> None:
        """Forget everything tracked and learned."""
        self.model.reset()
        self.tracker.drop_track()

    def restart(self) -> None:
        """Forget the track and the beam's shape, but not what has stood beside the beam."""
        self.model.restart()
        self.tracker.drop_track()

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range and exciter. A `reset` follows."""
        self.model.configure(acquisition)
        self.tracker.configure(acquisition)

    def posterior(self) -> Floats:
        """Where the tune is thought to be: L values that sum to 1, for displays."""
        return self.tracker.posterior()

    def _is_outweighed(self, estimate: Estimate, beam: BeamFindings) -> bool:
        """Whether a stronger peak should take over.

        A track without evidence needs no push: the tracker leaves it by itself.
        """
        is_weaker = beam.lasting_rival > _TAKEOVER_POWER
        return is_weaker and estimate.age >= _TAKEOVER_AGE and estimate.margin > 0

    def _give_way(self) -> None:
        """Move the track to the stronger peak."""
        self.model.give_way()
        self.tracker.resume(Belief(self.model.rival_tune, self.model.shape.width))
