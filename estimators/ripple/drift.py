"""Take the tune's own slow motion out of a run of frames."""

import math

import numpy as np
from scipy.linalg import solveh_banded

from preprocessing.arrays import DoubleRows, Doubles

_STEEPEST_ORDER = 4  # motion at half the corner frequency is left with 0.4 %
_STIFFEST = 1e10  # a stiffer smoother would lose its digits


def without_drift(columns: DoubleRows, weights: Doubles, corner: float) -> DoubleRows:
    """Each column of (frames, n) less its Whittaker smoothing (Eilers, 2003), which bridges gaps.

    The smooth curve s minimises Σ weight (value − s)² + stiffness Σ (Δ^order s)².
    `corner` is the frequency that it half follows, in cycles per frame.
    """
    difference_gain = 2 * math.sin(math.pi * corner)
    order = min(int(math.log(_STIFFEST) / math.log(difference_gain**-2)), _STEEPEST_ORDER)
    stiffness = difference_gain ** (-2 * order)
    relative = weights / weights.mean()
    stencil = np.diff(np.eye(order + 1), order)[:, 0]
    differences = np.ones(len(weights) - order)
    bands = np.zeros((order + 1, len(weights)))  # the diagonal, and those below it
    for lag in range(order + 1):
        products = stencil[lag:] * stencil[: order + 1 - lag]
        bands[lag, : len(weights) - lag] = stiffness * np.convolve(differences, products)
    bands[0] += relative
    return columns - solveh_banded(bands, relative[:, None] * columns, lower=True)
