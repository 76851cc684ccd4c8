"""What the compact network of release 0.1.0 reads, and how its answer becomes a veto."""

import numpy as np

from estimators.deep.architecture import TRAINING_BINS
from estimators.deep.features import WEIGHT_FLOOR
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import f32, fast_log, kernel
from preprocessing.spectrum import Sides, Spectrum

MIN_LLR = -20.0
VETO_START, VETO_FULL = 0.75, 1.5
"""Log odds of interference. Below the first, a peak is left exactly as it is: a sideband's
ratio runs to thousands, and a slight uneven veto would move its top."""


def pooling(grid_bins: int) -> int:
    """Bins merged for the compact network, so that a finer grid looks and costs the same."""
    return max(1, grid_bins // TRAINING_BINS)


@kernel
def compact_features(x: Floats, w: Floats, llr: Floats, coherent: bool, pool: int) -> Floats:
    """Significance, weight, analytic log-likelihood ratio, and whether the tune may be a line.

    All are compressed by a signed logarithm: the ratio alone spans 1 to 1e5.
    """
    length = x.size // pool
    features = np.zeros((4, length), f32)
    excess, weight, ratio, flag = features[0], features[1], features[2], features[3]
    for member in range(pool):
        for k in range(length):
            source = np.uint64(k * pool + member)
            excess[k] += x[source] - w[source]
            weight[k] += w[source]
            ratio[k] += llr[source]
    for k in range(length):
        excess[k] = _compress(excess[k] / np.sqrt(weight[k] + f32(WEIGHT_FLOOR)))
        weight[k] = _compress(weight[k])
        ratio[k] = _compress(max(ratio[k] / f32(pool), f32(MIN_LLR)))
        flag[k] = coherent
    return features


@kernel
def _compress(value: np.float32) -> np.float32:
    return np.copysign(fast_log(f32(1) + abs(value)), value)


def coarsened(llr: Floats, spectrum: Spectrum) -> Floats:
    """From the sides' grid to the L bins that the network reads."""
    return llr[:: len(llr) // len(spectrum.x)].copy()


@kernel
def veto_shares(log_odds: Floats, spacing: int, sides: Sides, spared: tuple[int, int]) -> Floats:
    """How surely each bin holds interference. `log_odds` is given at every `spacing`-th bin.

    Where the band holds two sidebands, the model's comparison of them knows better.
    """
    bins, last = sides.w.shape[1], log_odds.size - 1
    shares = np.zeros(bins, f32)
    for position in range((bins + spacing - 1) // spacing):
        start, stop = log_odds[min(position, last)], log_odds[min(position + 1, last)]
        if max(start, stop) <= VETO_START:
            continue
        first, covering = position * spacing, 0
        for row in range(len(sides.w)):
            covering += sides.w[row, max(first - spacing, 0) : first + 2 * spacing].sum() > 0
        for k in range(first, min(first + spacing, bins) if covering == 1 else 0):
            share = (start + (stop - start) * (k - first) / spacing - VETO_START) / (
                VETO_FULL - VETO_START
            )
            shares[k] = 0.0 if spared[0] <= k < spared[1] else min(max(share, 0.0), 1.0)
    return shares


@kernel
def apply_veto(llr: Floats, shares: Floats, gate: float, folded: Floats, sides: Sides) -> float:
    """llr ← gate × llr, without the evidence in the vetoed bins. Gives their power.

    Those bins are also emptied in `folded` and `sides`. Evidence is only ever taken away, so no
    weights can make noise look like a beam.
    """
    vetoed = 0.0
    for k in range(llr.size):
        if shares[k] > 0.5 and llr[k] > 0:
            vetoed += folded[0, k] - folded[1, k]
            folded[:, k] = sides.x[:, k] = sides.w[:, k] = 0
    for k in range(llr.size):
        llr[k] = f32(gate) * (llr[k] - shares[k] * max(llr[k], f32(0)))
    return vetoed
