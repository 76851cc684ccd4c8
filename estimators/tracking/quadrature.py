"""The moments of prior × likelihood."""

import math

import numpy as np

from estimators.tracking.likelihood import _cubic
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import f32, fast_exp, kernel
from preprocessing.kernels.lanes import LANES, highest, lane_numbers, larger, load, smaller, store

_NODES, _NODE_SPACING = 24, 0.4  # in sigmas, so that they span ±4.6
_NO_SIDEBAND = 0.01  # the chance that one frame shows none, though there is a beam


@kernel
def _tilt(
    llr: Floats,
    sharpness: float,
    top: float,
    prior: float,
    variance: float,
    centre: float,
    scale: float,
) -> tuple[float, float, float]:
    """Log evidence, mean and variance of N(prior, variance) × likelihood, by quadrature."""
    logs, nearest = np.empty(_NODES, f32), np.empty((5, _NODES), f32)
    spacing, per_tune = _NODE_SPACING * scale, 2 * len(llr)
    lowest = centre - (_NODES - 1) / 2 * spacing
    for node in range(_NODES):
        position = (lowest + node * spacing) * per_tune
        k = min(max(int(position), 1), len(llr) - 3)
        nearest[4, node] = position - k
        for tap in range(4):
            nearest[tap, node] = llr[np.uint64(k - 1 + tap)]
    absent, sigma = math.log(_NO_SIDEBAND) - top * sharpness, math.sqrt(variance)
    for node in range(0, _NODES, LANES):
        before, here = load(nearest, node) - top, load(nearest, _NODES + node) - top
        after, beyond = (
            load(nearest, 2 * _NODES + node) - top,
            load(nearest, 3 * _NODES + node) - top,
        )
        t = smaller(larger(load(nearest, 4 * _NODES + node), -1), 2)
        fit = larger(_cubic(before, here, after, beyond, t) * sharpness, absent)
        # Less the prior's value at the centre, which may be too far out for single precision.
        sigmas = (lane_numbers() + (node - (_NODES - 1) / 2)) * (spacing / sigma)
        store(logs, node, fit - sigmas * (0.5 * sigmas + (centre - prior) / sigma))
    best = highest(logs)
    total, first, second = f32(0), f32(0), f32(0)
    for node in range(_NODES):
        weight, offset = fast_exp(logs[node] - best), f32(np.int32(node)) - f32((_NODES - 1) / 2)
        total, first, second = total + weight, first + weight * offset, second + weight * offset**2
    shift = float(first / total)
    return (
        np.float64(best)
        - (centre - prior) ** 2 / (2 * variance)
        + math.log(total * spacing / sigma),
        centre + shift * spacing,
        max(float(second / total) - shift**2, 0.5**2) * spacing**2,
    )
