"""`classical`: the paper's tune, with the model of the beam to say where it cannot hold."""

from estimators.base import Estimate
from estimators.bayes import BayesEstimator
from estimators.classical.matched_filter import PooledMatchedFilter
from estimators.settings import Estimation
from estimators.tracking import Belief
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Floats, Spectrum

_LONGEST_STEP = 5e-3  # tune, beyond the expected step; a peak further off is another one
_TRACKED_FRAMES = 8  # for `bayes` to lock on a weak beam, and to see whether the old peak stays


class ClassicalEstimator:
    """The paper's algorithm takes the folded spectrum for one smooth bump. While the model agrees,
    it only watches that track. Otherwise `bayes` runs too, and gives the tune to compare with."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self._filter = PooledMatchedFilter(acquisition, estimation)
        self._bayes = BayesEstimator(acquisition, estimation)
        self.reset()

    @property
    def advice(self) -> Advice:
        return self._bayes.advice

    def reset(self) -> None:
        self._bayes.reset()
        self.restart()

    def restart(self) -> None:
        self._filter.reset()
        self._bayes.restart()
        self._belief, self._frames_to_track = Belief(), _TRACKED_FRAMES

    def configure(self, acquisition: Acquisition) -> None:
        self._bayes.configure(acquisition)

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        estimate, before = self._filter.update(spectrum, periods), self._belief
        model, miss = self._bayes.model, abs(estimate.tune - before.tune - periods * before.step)
        if not model.is_plain or (estimate.presence and not miss < _LONGEST_STEP):
            if self._frames_to_track < 0:
                self._bayes.tracker.resume(before)
            self._frames_to_track = _TRACKED_FRAMES
        self._frames_to_track -= 1
        if self._frames_to_track >= 0:
            check = self._bayes.update(spectrum, periods)
            self._belief = self._bayes.tracker.belief
            return estimate.beside(check)
        if not estimate.presence:
            self._belief = before._replace(
                is_locked=False, tune=before.tune + periods * before.step
            )
        else:
            self._belief = Belief(True, 1.0, *estimate[:2], estimate.step, before.age + 1)
        beam = model.watch(spectrum, self._belief)
        return estimate._replace(age=self._belief.age, beam=beam)

    def posterior(self) -> Floats:
        return self._filter.posterior()
