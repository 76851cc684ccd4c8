"""The paper's network in front of the tracker."""

import numpy as np

from estimators.base import Estimate
from estimators.deep.architecture import TRAINING_BINS, Backend
from estimators.deep.features import halves_of, paper_features
from estimators.deep.map_track import MapTrack
from estimators.settings import Estimation
from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Sides, Spectrum


class PaperEstimator(MapTrack):
    """Tracks the map of a network that gives one logit for each bin."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation, backend: Backend) -> None:
        super().__init__(acquisition, estimation, TRAINING_BINS)
        self._backend = backend

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        """Take the frame that came `periods` frame periods after the previous one."""
        llr = paper_map(self._backend, self.model.without_leaks(spectrum.sides))
        return self._track(llr, spectrum, periods).leading


def paper_map(backend: Backend, sides: Sides) -> Floats:
    """Log-likelihood ratios on TRAINING_BINS tunes.

    The network's confidence is the log odds of a beam, and so lifts or lowers the whole map.
    """
    x, w = halves_of(sides).sum(axis=1)
    logits, confidence = backend(paper_features(x, w))
    return logits + np.float32(confidence)
