"""Per-bin log-likelihood ratios, as the lattice takes them."""

import math

import numpy as np

from estimators.tracking.grid import CELL, CELLS
from preprocessing.arrays import Floats
from preprocessing.folding import resample
from preprocessing.kernels.jit import clear, f32, fast_exp, kernel
from preprocessing.kernels.lanes import LANES, greatest, load

CERTAIN = 10.0
"""A peak with a log-likelihood ratio above this is no accident of noise."""
_COMPRESSION, _HIGHEST = 3.0, 40.0  # the second keeps the lattice's floats from overflowing
_LEAD = 3.0  # more than a moving track loses to a standing peak in a frame
_TRACK_REACH = 0.02  # tune; nearer peaks may be its satellites, or itself after a step
_TRUST = 0.8  # in the fine prediction, so that a step of the tune costs only log(5)
_REACH_SIGMAS = 3
LEAST = -8.0
"""No single frame rules a tune out by more than this."""


@kernel
def _compressed(llr: float) -> float:
    return CERTAIN + _COMPRESSION * math.log1p((llr - CERTAIN) / _COMPRESSION)


@kernel
def _sharpen(shares: Floats, expected: tuple[float, float], ratio: Floats) -> None:
    """Where the tune is known to within a cell, the mean over the cell wastes a narrow peak."""
    centre, sigma = expected[0] * 2 * len(shares), max(expected[1] * 2 * len(shares), 0.5)
    total, weights = 0.0, 1e-30
    for k in range(
        max(int(centre - _REACH_SIGMAS * sigma), 0),
        min(int(centre + _REACH_SIGMAS * sigma) + 2, len(shares)),
    ):
        weight = math.exp(-0.5 * ((k - centre) / sigma) ** 2)
        total, weights = total + weight * shares[k], weights + weight
    below = int(expected[0] / CELL)
    for cell in range(max(below, 0), min(below + 2, CELLS)):
        ratio[cell] += _TRUST * (total / weights * len(shares) / CELLS - ratio[cell])


@kernel
def _lower_certain_peaks(llr: Floats, tracked: int, lowered: Floats) -> None:
    """Between two certain peaks, height says little about which is the beam. Each is lowered whole,
    to a logarithm of its height, and below a certain peak at the track: continuity decides."""
    k, ceiling, reach = 0, _HIGHEST, _TRACK_REACH * 2 * len(llr)
    if 0 <= tracked < len(llr) and llr[tracked] > CERTAIN:
        ceiling = _compressed(np.float64(llr[tracked])) - _LEAD
    while k < len(llr):
        while k + LANES < len(llr) and greatest(load(llr, k)) <= CERTAIN:
            k += LANES
        start, peak = k, CERTAIN
        while k < len(llr) and llr[k] > CERTAIN:
            peak, k = max(peak, np.float64(llr[k])), k + 1
        if k > start:
            is_tracked = start - reach < tracked < k + reach
            height = min(_compressed(peak), _HIGHEST if is_tracked else ceiling)
            for j in range(start, k):
                lowered[j] = max(llr[j] - peak + height, LEAST)
        k += 1


@kernel
def lattice_ratio(
    llr: Floats, bins: tuple[int, int], expected: tuple[float, float], ratio: Floats
) -> None:
    """Fill `ratio` from the first of `bins` to the last. `expected` is a tune and its sigma."""
    (first, last), shares, certain = bins, np.zeros(len(llr), np.float32), np.int32(0)
    searched, lowered = llr[first : last + 1], shares[first : last + 1]
    for k in range(len(searched)):
        lowered[k] = searched[k] if searched[k] > f32(LEAST) else f32(LEAST)
        certain = np.int32(certain + (searched[k] > f32(CERTAIN)))
    if certain:
        tracked = round(expected[0] * 2 * len(llr)) - first if expected[1] < math.inf else -1
        _lower_certain_peaks(searched, tracked, lowered)
    share = f32(CELLS / len(llr))
    for k in range(len(lowered)):
        lowered[k] = fast_exp(lowered[k]) * share
    clear(ratio)
    resample(shares, ratio)
    if expected[1] < CELL / 2:
        _sharpen(shares, expected, ratio)
