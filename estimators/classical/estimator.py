"""`classical`: the paper's tune, with the model of the beam to say where it cannot hold."""

from estimators.base import Estimate
from estimators.bayes import BayesEstimator
from estimators.classical.matched_filter import PooledMatchedFilter
from estimators.settings import Estimation
from estimators.tracking import Track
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
        """Forget everything tracked and learned."""
        self._bayes.reset()
        self.restart()

    def restart(self) -> None:
        """Forget the track and the beam's shape, but not what has stood beside the beam."""
        self._filter.reset()
        self._bayes.restart()
        self._frames_to_track = _TRACKED_FRAMES  # negative while the tracker of `bayes` rests

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range and exciter."""
        self._bayes.configure(acquisition)

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        """Take the frame that came `periods` frame periods after the previous one."""
        tracker = self._bayes.tracker
        track = self._filter.follow(spectrum, periods)
        if self._needs_comparison(track, periods):
            if self._frames_to_track < 0:
                tracker.resume(tracker.belief)
            self._frames_to_track = _TRACKED_FRAMES
        self._frames_to_track -= 1
        if self._frames_to_track >= 0:
            return track.estimate().beside(self._bayes.update(spectrum, periods))
        tracker.adopt(track, periods)
        beam = self._bayes.model.watch(spectrum, tracker.belief)
        return track.estimate(beam, age=tracker.belief.age)

    def posterior(self) -> Floats:
        """Where the tune is thought to be: values that sum to 1, for displays."""
        return self._filter.posterior()

    def _needs_comparison(self, track: Track, periods: int) -> bool:
        """Whether the beam is more than one smooth bump, or the track has gone to another peak."""
        if not self._bayes.model.is_plain:
            return True
        belief = self._bayes.tracker.belief
        expected = belief.tune + periods * belief.step
        is_continuous = abs(track.tune - expected) < _LONGEST_STEP
        return track.presence > 0 and not is_continuous
