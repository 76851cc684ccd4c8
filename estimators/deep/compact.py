"""The compact network in front of the tracker."""

import numpy as np

from estimators.base import Estimate
from estimators.deep.architecture import TRAINING_BINS, Backend
from estimators.deep.features import halves_of, side_features
from estimators.deep.lines import BROAD_WIDTH, MarkedLines
from estimators.deep.map_track import OTHER_PEAK, MapTrack
from estimators.deep.peak_network import INTERFERENCE, sum_peaks
from estimators.settings import Estimation
from estimators.tracking import Belief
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
        self._keeps_lines = acquisition.keeps_lines

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        """Take the frame that came `periods` frame periods after the previous one."""
        outputs = self._run_network(spectrum)
        sum_peaks(outputs, self._llr)

        self._lines.update(spectrum.sides, outputs[INTERFERENCE], self.model)
        model_tracker = self._bayes.tracker
        self._lines.veto(self._llr)
        spectrum = self._lines.hidden(
            spectrum, self.model.shape, model_tracker.belief, self.tracker.belief, periods
        )

        estimate, by_map = self._track(self._llr, spectrum, periods)
        if self._is_model_on_line(by_map):
            self.model.forget_beam()
            model_tracker.resume(Belief(by_map.tune, self.model.shape.width))
            return by_map
        if self._is_interference(estimate):
            return estimate._replace(is_vetoed=True)
        if _is_trusted(by_map):
            self._lines.note_beam(by_map.tune)
        return estimate

    def _forget(self) -> None:
        super()._forget()
        self._lines = MarkedLines()

    def _run_network(self, spectrum: Spectrum) -> Floats:
        """Gives [PEAK_OUTPUTS, steps]."""
        halves = halves_of(self.model.without_leaks(spectrum.sides))
        features = side_features(halves[0], halves[1], self._keeps_lines)
        outputs, _ = self._backend(features)
        return outputs

    def _is_interference(self, estimate: Estimate) -> bool:
        """Whether the track is on a narrow peak that has stood beside the beam."""
        if estimate.beam.width >= BROAD_WIDTH:
            return False
        is_suspect = estimate.beam.remembered > 0 and self._lines.has_lasting(estimate.tune)
        return is_suspect or self._lines.is_known(estimate.tune)

    def _is_model_on_line(self, estimate: Estimate) -> bool:
        """Whether it follows a marked line, while the map shows a sideband elsewhere."""
        is_apart = abs(estimate.tune - estimate.model_tune) > OTHER_PEAK
        if not (is_apart and estimate.margin > 0) or estimate.beam.is_confirmed:
            return False
        lines = self._lines
        return lines.has_lasting(estimate.model_tune) and not lines.has_lasting(estimate.tune)


def _is_trusted(estimate: Estimate) -> bool:
    """Whether the map and the model follow one clear sideband."""
    beam = estimate.beam
    is_apart = abs(estimate.tune - estimate.model_tune) > OTHER_PEAK
    return estimate.margin > 0 and beam.is_settled and not (is_apart or beam.is_lone_line)
