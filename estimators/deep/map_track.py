"""From a network's likelihood map to an estimate.

On a Gaussian sideband the tune, its sigma and the evidence for a beam are the map's. The model of
the beam keeps a track of its own beside it, since along a misled track it would learn a wrong
shape. The judge compares the two. One frame cannot show the centre of any other shape, so once
the model has learned such a shape, its answer is the one that is given.
"""

import math
from typing import NamedTuple

from estimators.base import Estimate
from estimators.bayes import BayesEstimator
from estimators.deep.map_scale import allow_for_faint_beam, lift_sure_map
from estimators.quality.thresholds import REMEMBERED, RIVAL
from estimators.settings import Estimation
from estimators.tracking import Belief, Shape, Tracker
from estimators.tracking.observation import CERTAIN
from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Spectrum

OTHER_PEAK = 0.01
"""Tune. Two tracks that are further apart follow different peaks."""
_MODEL_FRAMES = 8
"""For which the model goes on leading, since a single fit may miss what makes a shape hard."""
_KNOWN_FAINT_GAIN = 0.8
"""Log ratio. A map shares its prior among all strengths, and under half goes to faint beams."""
_SHARPNESS = 1.1
"""Factor on the map's log ratios that brings sigma's coverage to 68 % in the benchmark."""
_FAINT_SHARPNESS = 0.9
"""The same for a faint beam."""
_BIAS_SHARE = 0.25
"""The network's own bias, which tracking does not average away, ÷ one frame's sigma."""
_STANDING_BIAS = 1e-4
"""Tune. This bias depends on the place, and so only stays while a frame's step is smaller."""


class Tracks(NamedTuple):
    """One frame's estimates."""

    leading: Estimate
    """The map's, or the model's where that knows better."""
    by_map: Estimate


class MapTrack:
    """All of a network's estimator but `update`, which makes the map and hands it to `_track`."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation, bins: int) -> None:
        self.tracker = Tracker(acquisition, estimation, bins)
        """Follows the maps."""
        self._bayes = BayesEstimator(acquisition, estimation)
        self.model = self._bayes.model
        self.advice: Advice = self._bayes.advice
        self._forget()

    def reset(self) -> None:
        """Forget everything tracked and learned."""
        self._bayes.reset()
        self._forget()

    def restart(self) -> None:
        """Forget the track and the beam's shape, but not what has stood beside the beam."""
        self._bayes.restart()
        self._forget()

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range and exciter. A `reset` follows."""
        self._bayes.configure(acquisition)
        self.tracker.configure(acquisition)

    def posterior(self) -> Floats:
        """Where the tune is thought to be: L values that sum to 1, for displays."""
        return (self._bayes if self._model_frames_left else self.tracker).posterior()

    def _forget(self) -> None:
        self.tracker.drop_track()
        self._model_frames_left = 0

    def _track(self, llr: Floats, spectrum: Spectrum, periods: int) -> Tracks:
        """Follow one frame's map, which is changed in place, beside the model."""
        by_model = self._bayes.update(spectrum, periods)
        by_map = self._follow(llr, spectrum, by_model, periods)
        self._leave_wrong_peak(llr, by_map, by_model)
        if self.model.shape.spacing or not by_model.beam.is_gaussian:
            self._model_frames_left = _MODEL_FRAMES
        elif self._model_frames_left:
            self._model_frames_left -= 1
        by_map = by_map.with_findings(by_model.beam)._replace(model_tune=by_model.tune)
        return Tracks(leading=by_model if self._model_frames_left else by_map, by_map=by_map)

    def _follow(
        self, llr: Floats, spectrum: Spectrum, by_model: Estimate, periods: int
    ) -> Estimate:
        """The tracker's estimate, with what is known of a network's errors allowed for."""
        is_faint = self.model.is_faint
        if not self.tracker.belief.age:
            lift_sure_map(llr)
        if is_faint:
            llr += _KNOWN_FAINT_GAIN
        if is_faint or not by_model.beam.is_settled:
            allow_for_faint_beam(llr, spectrum.sides)
        learned = self.model.shape
        shape = Shape(learned.width, _FAINT_SHARPNESS if is_faint else _SHARPNESS)
        shape.sigma = learned.sigma
        estimate = _with_bias_in_sigma(self.tracker.update(llr, spectrum, shape, periods))
        if is_faint:
            return estimate
        return _with_margin_of_this_frame(estimate, llr)

    def _leave_wrong_peak(self, llr: Floats, by_map: Estimate, by_model: Estimate) -> None:
        """Leave known interference, or a weaker peak, before the next frame."""
        beam = by_model.beam
        if abs(by_map.tune - by_model.tune) > OTHER_PEAK:
            if beam.lasting_rival < RIVAL and _is_certain_near(llr, by_model.tune):
                self.tracker.resume(Belief(by_model.tune, beam.width))
        elif beam.is_lone_line and beam.remembered > REMEMBERED:
            self.tracker.drop_track()  # so that a returning beam need not outweigh it


def _with_bias_in_sigma(estimate: Estimate) -> Estimate:
    """Sigma is at least the network's bias."""
    if estimate.is_line or estimate.frame_sigma == math.inf:
        return estimate
    bias = _BIAS_SHARE * estimate.frame_sigma
    if abs(estimate.step) < _STANDING_BIAS:
        bias = max(bias, _STANDING_BIAS)
    if bias > estimate.sigma:
        return estimate._replace(sigma=bias)
    return estimate


def _with_margin_of_this_frame(estimate: Estimate, llr: Floats) -> Estimate:
    """A clear beam has no margin in a frame whose map shows nothing at the tune.

    A map allows for a faint beam, so on noise it falls too little to use up the margin at once.
    """
    tracked_bin = min(round(estimate.tune * 2 * len(llr)), len(llr) - 1)
    evidence = float(llr[max(tracked_bin - 1, 0) : tracked_bin + 2].max())
    if evidence <= 0:
        return estimate._replace(margin=min(estimate.margin, evidence))
    return estimate


def _is_certain_near(llr: Floats, tune: float) -> bool:
    """Whether the map has a sure peak there. Power alone does not make a peak the beam."""
    bins_per_tune = 2 * len(llr)
    first = max(round((tune - OTHER_PEAK / 2) * bins_per_tune), 0)
    last = round((tune + OTHER_PEAK / 2) * bins_per_tune)
    return bool(llr[first : last + 1].max() > CERTAIN)
