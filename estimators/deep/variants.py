"""For the benchmark alone: the paper-size estimator, its ablations, and the CNN+KF baseline.

The ablations and the baseline cannot tell a beam from noise, so they never say OK.
"""

import math
from abc import ABC, abstractmethod
from importlib.util import find_spec

import numpy as np

from estimators.base import Estimate
from estimators.deep.backend import cpu_backend
from estimators.deep.estimator import DeepEstimator
from estimators.deep.features import paper_features
from estimators.deep.kalman import Kalman
from estimators.deep.map_readout import log_softmax, peak_local_readout
from estimators.deep.tracked import gate
from estimators.deep.weights import load_map_weights, read_weights, shipped_path
from estimators.reading import Quality
from estimators.settings import Estimation
from estimators.tracking.grid import TINY, TUNE_BLUR
from preprocessing.errors import InputError
from preprocessing.folding import searched_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats, Spectrum

_MASKED_LOGIT = -1e9


class PaperSize(DeepEstimator):
    """`deep` with the shipped paper-size network."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        paper = estimation.model_copy(update={"weights": shipped_path("paper")})
        super().__init__(acquisition, paper)


class _Reader(ABC):
    """One reading per frame, which a subclass may have Kalman-filtered."""

    is_filtered = False

    def __init__(self, acquisition: Acquisition) -> None:
        self._bins = acquisition.grid_bins
        self.reset()

    @abstractmethod
    def _read(self, spectrum: Spectrum) -> tuple[float, float]:
        """Tune and sigma."""

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        self._tune, sigma = self._read(spectrum)
        if self.is_filtered:
            self._tune, sigma = self._kalman.update(self._tune, sigma, periods)
        return Estimate(self._tune, sigma, Quality.WEAK)

    def reset(self) -> None:
        self._tune, self._kalman = 0.25, Kalman()

    def posterior(self) -> Floats:
        peak = np.clip(round(self._tune * 2 * self._bins), 0, self._bins - 1)
        return (np.arange(self._bins) == peak).astype(np.float32)


class PaperMapOnly(_Reader):
    """No tracker: the peak-local soft-argmax of each map."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self._backend = cpu_backend(load_map_weights(shipped_path("paper")), acquisition)
        self._first, self._last = searched_bins(acquisition.searched_tunes, acquisition.grid_bins)
        super().__init__(acquisition)

    def _map(self, spectrum: Spectrum) -> tuple[Floats, float]:
        logits, confidence = self._backend(spectrum.x, spectrum.w, np.zeros_like(spectrum.x))
        logits[: self._first] = logits[self._last + 1 :] = _MASKED_LOGIT
        return logits, confidence

    def _read(self, spectrum: Spectrum) -> tuple[float, float]:
        return peak_local_readout(self._map(spectrum)[0])


class PaperKalman(PaperMapOnly):
    """A Kalman filter on each map's peak-local mean and variance, in place of the tracker."""

    is_filtered = True


class PaperTuneOnly(PaperMapOnly):
    """The paper's Bayes filter with no velocity: blur, gated update, and the posterior's mean."""

    def reset(self) -> None:
        super().reset()
        self._mass = np.ones(self._bins)

    def _read(self, spectrum: Spectrum) -> tuple[float, float]:
        logits, confidence = self._map(spectrum)
        mass = np.convolve(self._mass, [TUNE_BLUR, 1 - 2 * TUNE_BLUR, TUNE_BLUR], "same") + TINY
        mass *= np.exp(gate(confidence) * log_softmax(logits))
        self._mass = mass / mass.sum()
        tunes = np.arange(self._bins) * 0.5 / self._bins
        tune = float(self._mass @ tunes)
        return tune, math.sqrt(self._mass @ (tunes - tune) ** 2)


class CnnOnly(_Reader):
    """The regression network of CNN+KF, a reconstruction, with its filter off."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        if find_spec("torch") is None:
            raise InputError("the CNN+KF baseline needs torch: pip install 'schottky-tune[torch]'")
        from estimators.deep.torch_regression import load_regression

        self._network = load_regression(read_weights(shipped_path("cnn-kf")))
        super().__init__(acquisition)

    def _read(self, spectrum: Spectrum) -> tuple[float, float]:
        return self._network.read(paper_features(spectrum.x, spectrum.w))


class CnnKalman(CnnOnly):
    """CNN+KF, a reconstruction: the network's sigma is the filter's measurement noise."""

    is_filtered = True
