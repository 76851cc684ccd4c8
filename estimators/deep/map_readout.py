"""From the logits of one likelihood map to log probabilities."""

import numpy as np

from preprocessing.spectrum import Doubles, Floats


def log_softmax(logits: Floats) -> Doubles:
    shifted = logits.astype(np.float64) - logits.max()
    return shifted - np.log(np.exp(shifted).sum())
