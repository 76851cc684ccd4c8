"""The paper's reading of one likelihood map, with no tracker."""

import numpy as np

from preprocessing.spectrum import Doubles, Floats

TEMPERATURE = 0.5
MAX_SIDEBAND_SIGMA = 0.025


def log_softmax(logits: Floats) -> Doubles:
    shifted = logits.astype(np.float64) - logits.max()
    return shifted - np.log(np.exp(shifted).sum())


def peak_local_readout(logits: Floats) -> tuple[float, float]:
    """Mean and standard deviation in tune, within the training window around the highest peak."""
    bin_tune = 0.5 / logits.size
    peak, reach = int(logits.argmax()), round(2 * MAX_SIDEBAND_SIGMA / bin_tune)
    bins = np.arange(max(peak - reach, 0), min(peak + reach + 1, logits.size))
    probability = np.exp(log_softmax(logits[bins] / TEMPERATURE))
    mean = float(probability @ bins)
    variance = float(probability @ (bins - mean) ** 2) + 1 / 12
    return mean * bin_tune, variance**0.5 * bin_tune
