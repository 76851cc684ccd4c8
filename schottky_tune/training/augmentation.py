"""The paper's augmentation: narrow spurious peaks, half of them close beside the sideband."""

import numpy as np
from numpy.random import Generator

from preprocessing.arrays import Floats
from schottky_tune.training.dataset import Examples

PROBABILITY = 0.21
_HARD_NEGATIVE_TUNE = 3e-3
_WIDTH_BINS = (0.5, 1.27)
_RELATIVE_HEIGHT = (0.7, 4.0)  # the paper gives no numbers: comparable to several times larger


def with_spurious_peaks(batch: Examples, rng: Generator) -> Floats:
    """The batch's `x`, with one to three peaks added to some frames."""
    x = batch.x.copy()
    bins = np.arange(x.shape[1])
    gap = round(_HARD_NEGATIVE_TUNE * 2 * len(bins))
    for frame in np.flatnonzero(rng.random(len(x)) < PROBABILITY):
        valid, true_bin = batch.w[frame] > 0, batch.true_bin[frame]
        if not valid.any():
            continue
        near = np.abs(bins - true_bin) <= gap if batch.present[frame] else valid
        height = max((x[frame] - batch.w[frame])[near].max(), 0)
        for _ in range(rng.integers(1, 4)):
            if batch.present[frame] and rng.random() < 0.5:
                centre = true_bin + rng.choice([-1, 1]) * rng.uniform(gap, 3 * gap)
            else:
                centre = rng.choice(bins[valid]) + rng.uniform(-0.5, 0.5)
            shape = np.exp(-0.5 * ((bins - centre) / rng.uniform(*_WIDTH_BINS)) ** 2)
            x[frame] += height * rng.uniform(*_RELATIVE_HEIGHT) * shape * valid
    return x
