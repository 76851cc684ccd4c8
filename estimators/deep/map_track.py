"""From a network's likelihood map to an estimate.

The tune, its sigma and the evidence for a beam are the map's. The model of the beam only watches
that track, for the judge and for the front end.
"""

import math

from estimators.base import BeamFindings, Estimate, NetworkFindings
from estimators.deep.shape_check import ShapeCheck
from estimators.modelled import ModelledTrack
from estimators.quality.thresholds import REMEMBERED
from estimators.settings import Estimation
from estimators.tracking import Shape
from estimators.tracking.observation import CERTAIN
from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum

NARROWEST_SMOOTH = 0.8e-3
"""RMS width in tune. A narrower sideband may be one synchrotron satellite of several."""
_WIDEST_SMOOTH = 0.018
"""RMS width in tune. A wider sideband may be a whole comb of satellites."""
COMB_FRAMES = 20
"""Frames before the mean spectrum can say which satellite the network has picked."""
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
_RIVAL_REACH = 0.01
"""Tune. The model knows a rival peak's place no better."""


class MapTrack(ModelledTrack):
    """All of a network's estimator but `update`, which makes the map and hands it to `_track`."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation, bins: int) -> None:
        super().__init__(acquisition, estimation, bins)
        self._shape_check = ShapeCheck(self.model)
        self._keeps_lines = acquisition.keeps_lines

    def _track(self, llr: Floats, spectrum: Spectrum, periods: int) -> Estimate:
        """Follow one frame's map, which is changed in place, and check the result."""
        shape = self.model.shape.replaced()  # a copy: `watch` overwrites the model's own
        estimate = self._follow(llr, spectrum, shape, periods)
        beam = self.model.watch(spectrum, self.tracker.belief)
        checked = self._shape_check.update(estimate, spectrum.sides, shape)
        is_shape_new = self.model.steady_frames < COMB_FRAMES
        network = NetworkFindings(
            is_comb_unresolved=is_shape_new and self._may_be_comb(beam, shape),
            likelier_tune=checked.likelier_tune,
        )
        self._leave_wrong_peak(llr, estimate, beam)
        return estimate._replace(
            satellite_doubt=checked.wrong_satellite_chance, beam=beam, network=network
        )

    def _follow(self, llr: Floats, spectrum: Spectrum, shape: Shape, periods: int) -> Estimate:
        """The tracker's estimate, with what is known of a network's errors allowed for."""
        is_faint = self.model.is_faint
        if is_faint:
            llr += _KNOWN_FAINT_GAIN
        map_shape = shape.replaced(sharpness=_FAINT_SHARPNESS if is_faint else _SHARPNESS)
        estimate = self.tracker.update(llr, spectrum, map_shape, periods)
        estimate = _with_bias_in_sigma(estimate)
        if is_faint:
            return estimate
        return _with_margin_of_this_frame(estimate, llr)

    def _may_be_one_satellite(self, beam: BeamFindings) -> bool:
        return beam.width < NARROWEST_SMOOTH and not self._keeps_lines

    def _may_be_comb(self, beam: BeamFindings, shape: Shape) -> bool:
        has_satellites = shape.spacing != 0
        return has_satellites or self._may_be_one_satellite(beam) or beam.width > _WIDEST_SMOOTH

    def _leave_wrong_peak(self, llr: Floats, estimate: Estimate, beam: BeamFindings) -> None:
        """Leave known interference, or a weaker peak, before the next frame."""
        if beam.is_lone_line and beam.remembered > REMEMBERED:
            self.tracker.drop_track()  # so that a returning beam need not outweigh it
        elif self._is_outweighed(estimate, beam) and _is_certain_near(llr, self.model.rival_tune):
            self._give_way()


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
    """Whether the map has a sure peak there. Power alone does not make a rival the beam."""
    bins_per_tune = 2 * len(llr)
    first = max(round((tune - _RIVAL_REACH) * bins_per_tune), 0)
    last = round((tune + _RIVAL_REACH) * bins_per_tune)
    return bool(llr[first : last + 1].max() > CERTAIN)
