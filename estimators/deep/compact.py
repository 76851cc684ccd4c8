"""The compact network in front of the tracker."""

import numpy as np

from estimators.base import Estimate
from estimators.deep.architecture import TRAINING_BINS, Backend
from estimators.deep.features import halves_of, side_features
from estimators.deep.lines import POSSIBLE_LINE, without_lines
from estimators.deep.map_track import COMB_FRAMES, NARROWEST_SMOOTH, MapTrack
from estimators.deep.peak_network import INTERFERENCE, sum_peaks
from estimators.quality.thresholds import ALONE, RIVAL
from estimators.settings import Estimation
from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum

_MAP_BINS = 2 * TRAINING_BINS
"""The peaks are continuous, so their sum can be finer than what the network reads."""


class CompactEstimator(MapTrack):
    """Tracks the map of a network that gives Gaussian peaks.

    The network also marks narrow lines, which the model then does not take for a second tune.
    """

    def __init__(self, acquisition: Acquisition, estimation: Estimation, backend: Backend) -> None:
        super().__init__(acquisition, estimation, _MAP_BINS)
        self._backend = backend
        self._llr = np.empty(_MAP_BINS, np.float32)
        self._uncontested_frames = 0
        """In a row, in which the track has neither jumped nor had a rival."""

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        """Take the frame that came `periods` frame periods after the previous one."""
        outputs = self._run_network(spectrum)
        sum_peaks(outputs, self._llr)

        line_log_odds = outputs[INTERFERENCE]
        is_line_on_track = False
        if self._has_lines_to_hide(line_log_odds):
            spectrum, is_line_on_track = without_lines(
                spectrum, line_log_odds, self.model, self.tracker.belief, periods
            )

        estimate = self._track(self._llr, spectrum, periods)
        self._count_uncontested(estimate)
        # The peaks can follow one satellite of a comb so wide that the floor has taken the rest.
        # Such a track is narrow, and keeps losing its peak to the next one.
        was_contested = self._uncontested_frames < COMB_FRAMES
        may_be_hopping = was_contested and self._may_be_one_satellite(estimate.beam)
        is_crossed_by_line = is_line_on_track and estimate.age > COMB_FRAMES
        if not (may_be_hopping or is_crossed_by_line):
            return estimate
        network = estimate.network._replace(
            may_be_hopping=may_be_hopping, is_crossed_by_line=is_crossed_by_line
        )
        return estimate._replace(network=network)

    def _run_network(self, spectrum: Spectrum) -> Floats:
        """Gives [PEAK_OUTPUTS, steps]."""
        halves = halves_of(self.model.without_leaks(spectrum.sides))
        features = side_features(halves[0], halves[1], self._keeps_lines)
        outputs, _ = self._backend(features)
        return outputs

    def _has_lines_to_hide(self, line_log_odds: Floats) -> bool:
        """Beside a narrow track, other lines may be the satellites that the model has to find."""
        return line_log_odds.max() > POSSIBLE_LINE and self.model.shape.width > NARROWEST_SMOOTH

    def _count_uncontested(self, estimate: Estimate) -> None:
        if estimate.age > 1 and estimate.share > ALONE and estimate.beam.rival < RIVAL:
            self._uncontested_frames += 1
        else:
            self._uncontested_frames = 0
