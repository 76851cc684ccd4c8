"""The ablations of the paper-size network, and the CNN+KF baseline."""

import math
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.special import softmax

from estimators.deep.architecture import TRAINING_BINS
from estimators.deep.backend import cpu_backend
from estimators.deep.features import paper_features
from estimators.deep.paper import paper_map
from estimators.deep.weights import load_map_weights, read_weights, shipped_path
from estimators.tracking.grid import TINY, TUNE_BLUR
from preprocessing.arrays import Doubles
from preprocessing.errors import InputError
from preprocessing.folding import searched_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum
from schottky_tune.benchmark.baselines.kalman import Kalman
from schottky_tune.training.recipe import MAX_SIDEBAND_SIGMA

CNN_KF_WEIGHTS = Path(__file__).with_name("cnn-kf.safetensors")
_MASKED_LOGIT = -1e9

FrameReader = Callable[[Spectrum], tuple[float, float]]
"""One frame's tune and sigma, with no memory."""


class PaperMap:
    """The paper-size network's map of one frame, over the searched tunes."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._backend = cpu_backend(load_map_weights(shipped_path("paper")), TRAINING_BINS)
        self._first, self._last = searched_bins(acquisition.searched_tunes, TRAINING_BINS)

    def __call__(self, spectrum: Spectrum) -> Doubles:
        logits = paper_map(self._backend, spectrum.sides)
        logits[: self._first] = logits[self._last + 1 :] = _MASKED_LOGIT
        return logits.astype(np.float64)


def peak_local_readout(logits: Doubles) -> tuple[float, float]:
    """Mean and standard deviation in tune, within the training window around the highest peak."""
    bin_tune = 0.5 / logits.size
    peak, reach = int(logits.argmax()), round(2 * MAX_SIDEBAND_SIGMA / bin_tune)
    bins = np.arange(max(peak - reach, 0), min(peak + reach + 1, logits.size))
    probability = softmax(logits[bins])
    mean = float(probability @ bins)
    variance = float(probability @ (bins - mean) ** 2) + 1 / 12
    return mean * bin_tune, math.sqrt(variance) * bin_tune


def map_reader(acquisition: Acquisition) -> FrameReader:
    read_map = PaperMap(acquisition)
    return lambda spectrum: peak_local_readout(read_map(spectrum))


def regression_reader(acquisition: Acquisition) -> FrameReader:
    """The network of CNN+KF, a reconstruction."""
    if find_spec("torch") is None:
        raise InputError("the CNN+KF baseline needs torch: pip install '.[torch]' in the clone")
    from schottky_tune.benchmark.baselines.torch_regression import load_regression

    network = load_regression(read_weights(CNN_KF_WEIGHTS))
    return lambda spectrum: network.read(paper_features(spectrum.x, spectrum.w))


def alone(read: FrameReader) -> Callable[[Spectrum], float]:
    return lambda spectrum: read(spectrum)[0]


def filtered(read: FrameReader) -> Callable[[Spectrum], float]:
    """A Kalman filter in place of the tracker; each frame's sigma is its measurement noise."""
    kalman = Kalman()
    return lambda spectrum: kalman.update(*read(spectrum))


class TuneOnlyFilter:
    """The paper's Bayes filter with no velocity: blur, update, and the posterior's mean."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._map = PaperMap(acquisition)
        self._tunes = np.arange(TRAINING_BINS) * 0.5 / TRAINING_BINS
        self._mass = np.ones(TRAINING_BINS)

    def __call__(self, spectrum: Spectrum) -> float:
        mass = np.convolve(self._mass, [TUNE_BLUR, 1 - 2 * TUNE_BLUR, TUNE_BLUR], "same") + TINY
        mass *= softmax(self._map(spectrum))
        self._mass = mass / mass.sum()
        return float(self._mass @ self._tunes)
