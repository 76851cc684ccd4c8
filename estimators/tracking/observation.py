"""Per-bin log-likelihood ratios, as the lattice takes them."""

import math

import numpy as np

from estimators.tracking.grid import CELLS
from preprocessing.jit import f32, fast_exp, kernel
from preprocessing.spectrum import Floats

CERTAIN = 10.0
"""A peak with a log-likelihood ratio above this is no accident of noise."""
COMPRESSION = 3.0
LEAST = -8.0
"""No single frame rules a tune out by more than this."""


@kernel
def resample(values: Floats, out: Floats) -> None:
    """Linear soft binning onto a grid of another length; the sum is kept."""
    out[:] = 0
    if len(values) == len(out):
        for k in range(len(out)):
            out[k] = values[k]
    elif len(values) == 2 * len(out):
        out[0] = values[0] + f32(0.5) * values[1]
        for k in range(len(out) - 1):
            out[k + 1] = values[2 * k + 2] + f32(0.5) * (values[2 * k + 1] + values[2 * k + 3])
    else:
        for k in range(len(values)):
            position = k * len(out) / len(values)
            below = int(position)
            out[below] += values[k] * (below + 1 - position)
            if below + 1 < len(out):
                out[below + 1] += values[k] * (position - below)


@kernel
def lattice_ratio(llr: Floats, first: int, last: int, ratio: Floats) -> None:
    """Fill `ratio` from bins first to last.

    Between two certain peaks, height says little about which is the beam. Each is lowered
    whole, to a logarithm of its height, so that continuity decides until one wins for many frames.
    """
    lowered = np.full(len(llr), f32(-40))
    k = first
    while k <= last:
        start, peak = k, f32(CERTAIN)
        while k <= last and llr[k] > CERTAIN:
            peak = max(peak, llr[k])
            k += 1
        if k == start:
            lowered[k] = max(llr[k], f32(LEAST))
            k += 1
            continue
        height = CERTAIN + COMPRESSION * math.log1p((peak - CERTAIN) / COMPRESSION)
        for j in range(start, k):
            lowered[j] = max(llr[j] - peak + min(height, 40.0), LEAST)
    share = f32(CELLS / len(llr))
    for k in range(len(llr)):
        lowered[k] = fast_exp(lowered[k]) * share
    resample(lowered, ratio)
