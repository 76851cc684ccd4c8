"""`classical`: the paper's tune, with the model of the beam to say where it cannot hold."""

from estimators.base import Estimate
from estimators.bayes import BayesEstimator
from estimators.classical.matched_filter import PooledMatchedFilter
from estimators.settings import Estimation
from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Spectrum

_LONGEST_STEP = 5e-3  # tune, beyond the expected step; a peak further off is another one
_TRACKED_FRAMES = 8  # for `bayes` to lock on a weak beam, and to see whether the old peak stays


class ClassicalEstimator:
    """The paper's algorithm takes the folded spectrum for one smooth bump. While the model agrees,
    it only watches that track. Otherwise `bayes` runs too, and gives the tune to compare with."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self._filter = PooledMatchedFilter(acquisition, estimation)
        self._bayes = BayesEstimator(acquisition, estimation)
        self.advice: Advice = self._bayes.advice
        self.reset()

    def reset(self) -> None:
        self._bayes.reset()
        self.restart()

    def restart(self) -> None:
        self._filter.reset()
        self._bayes.restart()
        self._frames_to_track = _TRACKED_FRAMES

    def configure(self, acquisition: Acquisition) -> None:
        self._bayes.configure(acquisition)

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        belief, model = self._bayes.tracker.belief, self._bayes.model
        track = self._filter.follow(spectrum, periods)
        tune, sigma, presence, margin, _, step, frame_tune, frame_sigma, is_line = track
        expected = belief.tune + periods * belief.step
        if not model.is_plain or (presence and not abs(tune - expected) < _LONGEST_STEP):
            if self._frames_to_track < 0:
                self._bayes.tracker.resume(belief)
            self._frames_to_track = _TRACKED_FRAMES
        self._frames_to_track -= 1
        if self._frames_to_track >= 0:
            return Estimate(*track).beside(self._bayes.update(spectrum, periods))
        if presence:  # the tracker rests, and will resume from this belief
            belief.is_locked, belief.certainty, belief.age = True, 1.0, belief.age + 1
            belief.tune, belief.sigma, belief.step = tune, sigma, step
        else:
            belief.is_locked, belief.tune = False, expected
        fields = tune, sigma, presence, margin, belief.age, step, frame_tune, frame_sigma, is_line
        return Estimate(*fields, beam=model.watch(spectrum, belief))

    def posterior(self) -> Floats:
        return self._filter.posterior()
