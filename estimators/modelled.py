"""A tracker, and the model of the beam that learns from its track."""

from estimators.base import BeamFindings, Estimate
from estimators.beam import BeamModel
from estimators.settings import Estimation
from estimators.tracking import Belief, Tracker
from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice

_LET_GO_RIVAL, _LET_GO_AGE = 1.5, 4
"""A peak that has had this many times the track's power, for so many frames, takes over."""


class ModelledTrack:
    """All of an estimator but `update`, which brings a likelihood on `bins` tunes."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation, bins: int) -> None:
        self.model = BeamModel(acquisition)
        self.tracker = Tracker(acquisition, estimation, bins)
        self.advice: Advice = self.model.advice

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

    def _is_outweighed(self, estimate: Estimate, beam: BeamFindings) -> bool:
        # A track without evidence needs no push: the lattice leaves it by itself.
        is_weaker = beam.lasting_rival > _LET_GO_RIVAL
        return is_weaker and estimate.age >= _LET_GO_AGE and estimate.margin > 0

    def _give_way(self) -> None:
        self.model.give_way()
        self.tracker.resume(Belief(self.model.rival_tune, self.model.shape.width))
