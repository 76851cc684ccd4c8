"""What the networks read, and how the compact network's answer becomes evidence."""

import numpy as np

from estimators.deep.architecture import TRAINING_BINS
from preprocessing.jit import f32, fast_log, kernel
from preprocessing.spectrum import Floats, Sides, Spectrum

MAD_TO_SIGMA = 1.4826
TINY = 1e-6
WEIGHT_FLOOR = 0.25
"""Keeps a nearly empty bin from looking significant."""
MIN_LLR = -20.0
VETO_START, VETO_FULL = 0.75, 1.5
"""Log odds of interference. Below the first, a peak is left exactly as it is: a sideband's
ratio runs to thousands, and a slight uneven veto would move its top."""


def paper_features(x: Floats, w: Floats) -> Floats:
    """The paper's three channels: robust z-score, relative weight and tune."""
    valid = w > 0
    excess = x - _lower_median(x[valid])
    score = excess / (MAD_TO_SIGMA * _lower_median(np.abs(excess[valid])) + TINY)
    tune = np.arange(x.size) * (0.5 / x.size)
    return np.array([score * valid, w / (w.max() + TINY), tune], f32)


def _lower_median(values: Floats) -> float:
    middle = (values.size - 1) // 2
    return float(np.partition(values, middle)[middle]) if values.size else 0.0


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
