"""From a frame's log-likelihood ratio in each bin to the likelihood ratio in each grid cell."""

import math
from typing import NamedTuple

import numpy as np

from estimators.tracking.grid import CELL, CELLS
from preprocessing.arrays import Floats
from preprocessing.folding import resample
from preprocessing.kernels.jit import clear, f32, fast_exp, kernel
from preprocessing.kernels.lanes import LANES, greatest, load

CERTAIN = 10.0
"""A peak with a log-likelihood ratio above this is no accident of noise."""
LEAST = -8.0
"""No single frame rules a tune out by more than this log-likelihood ratio."""
_COMPRESSION = 3.0  # log likelihood above CERTAIN, from which a peak grows only logarithmically
_HIGHEST = 40.0  # log likelihood; more would overflow the grid's floats
_LEAD = 3.0  # log likelihood; more than a moving track loses to a standing peak in a frame
_TRACK_REACH = 0.02  # tune; nearer peaks may be its satellites, or itself after a step
_TRUST = 0.8  # in the fine prediction, so that a step of the tune costs only log(5)
_REACH_SIGMAS = 3  # of the prediction, beyond which its weight is negligible


class Prediction(NamedTuple):
    """Where the track is expected in this frame. Without a track, sigma is infinite."""

    tune: float
    sigma: float


@kernel
def _compressed(llr: float) -> float:
    return CERTAIN + _COMPRESSION * math.log1p((llr - CERTAIN) / _COMPRESSION)


@kernel
def _sharpen(bin_ratios: Floats, expected: Prediction, ratio: Floats) -> None:
    """Where the tune is known to within a cell, the mean over the cell wastes a narrow peak.

    The two cells around it take the mean under the prediction instead.
    """
    bins = len(bin_ratios)
    centre = expected.tune * 2 * bins
    sigma = max(expected.sigma * 2 * bins, 0.5)
    start = max(int(centre - _REACH_SIGMAS * sigma), 0)
    stop = min(int(centre + _REACH_SIGMAS * sigma) + 2, bins)
    total = 0.0
    weights = 1e-30
    for k in range(start, stop):
        weight = math.exp(-0.5 * ((k - centre) / sigma) ** 2)
        total += weight * bin_ratios[k]
        weights += weight
    sharp_ratio = total / weights * bins / CELLS
    below = int(expected.tune / CELL)
    for cell in range(max(below, 0), min(below + 2, CELLS)):
        ratio[cell] += _TRUST * (sharp_ratio - ratio[cell])


@kernel
def _lower_certain_peaks(llr: Floats, tracked_bin: int, lowered: Floats) -> None:
    """Between two certain peaks, height says little about which is the beam. Each is lowered whole,
    to a logarithm of its height, and below a certain peak at the track: continuity decides."""
    reach = _TRACK_REACH * 2 * len(llr)
    ceiling = _HIGHEST
    if 0 <= tracked_bin < len(llr) and llr[tracked_bin] > CERTAIN:
        ceiling = _compressed(np.float64(llr[tracked_bin])) - _LEAD
    k = 0
    while k < len(llr):
        while k + LANES < len(llr) and greatest(load(llr, k)) <= CERTAIN:
            k += LANES
        start = k
        peak = CERTAIN
        while k < len(llr) and llr[k] > CERTAIN:
            peak = max(peak, np.float64(llr[k]))
            k += 1
        if k > start:
            is_tracked = start - reach < tracked_bin < k + reach
            height = min(_compressed(peak), _HIGHEST if is_tracked else ceiling)
            for j in range(start, k):
                lowered[j] = max(llr[j] - peak + height, LEAST)
        k += 1


@kernel
def fill_cell_ratios(
    llr: Floats, first_bin: int, last_bin: int, expected: Prediction, ratio: Floats
) -> None:
    """ratio[cell] = the mean of exp(llr) over the cell's bins, with llr limited at both ends.

    `llr` is (bins,) and `ratio` (CELLS,). Bins outside `first_bin` to `last_bin` count as 0.
    """
    bin_ratios = np.zeros(len(llr), np.float32)
    searched = llr[first_bin : last_bin + 1]
    limited = bin_ratios[first_bin : last_bin + 1]
    certain_bins = np.int32(0)  # counted in 32 bits, so that the loop uses SIMD
    for k in range(len(searched)):
        limited[k] = searched[k] if searched[k] > f32(LEAST) else f32(LEAST)
        certain_bins = np.int32(certain_bins + (searched[k] > f32(CERTAIN)))
    if certain_bins:
        tracked_bin = -1
        if expected.sigma < math.inf:
            tracked_bin = round(expected.tune * 2 * len(llr)) - first_bin
        _lower_certain_peaks(searched, tracked_bin, limited)

    cells_per_bin = f32(CELLS / len(llr))
    for k in range(len(limited)):
        limited[k] = fast_exp(limited[k]) * cells_per_bin
    clear(ratio)
    resample(bin_ratios, ratio)
    if expected.sigma < CELL / 2:
        _sharpen(bin_ratios, expected, ratio)
