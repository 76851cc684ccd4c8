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
    for frame in np.flatnonzero(rng.random(len(x)) < PROBABILITY):
        true_bin = batch.true_bin[frame] if batch.present[frame] else None
        add_spurious_peaks(x[frame], batch.w[frame], true_bin, rng)
    return x


def add_spurious_peaks(x: Floats, w: Floats, true_bin: float | None, rng: Generator) -> None:
    """Add one to three to a frame's `x`. `true_bin` is None without a beam."""
    is_seen = w > 0
    if not is_seen.any():
        return
    bins = np.arange(len(x))
    gap = round(_HARD_NEGATIVE_TUNE * 2 * len(bins))
    near = is_seen if true_bin is None else np.abs(bins - true_bin) <= gap
    height = max((x - w)[near].max(), 0)
    for _ in range(rng.integers(1, 4)):
        if true_bin is not None and rng.random() < 0.5:
            centre = true_bin + rng.choice([-1, 1]) * rng.uniform(gap, 3 * gap)
        else:
            centre = rng.choice(bins[is_seen]) + rng.uniform(-0.5, 0.5)
        shape = np.exp(-0.5 * ((bins - centre) / rng.uniform(*_WIDTH_BINS)) ** 2)
        x += height * rng.uniform(*_RELATIVE_HEIGHT) * shape * is_seen
