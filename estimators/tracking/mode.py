"""The dominant peak of the grid's posterior."""

import math

import numpy as np

from estimators.tracking.grid import CELL, CELLS
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import (
    place_of_highest,
)

Mode = tuple[float, float, float, float]
"""A peak of the posterior: tune, its sigma, step per frame, and its sigma."""


@kernel
def dominant_mode(moments: Floats, reach: int) -> tuple[float, float, Mode, float]:
    """The total mass, the heaviest window's share of it, that window's moments, and the RMS
    distance of all mass from it. A mean over the whole axis could fall between two peaks."""
    marginal = moments[0]
    total, top, near = 0.0, place_of_highest(marginal), 0.0
    for k in range(CELLS):
        total += marginal[k]
    for k in range(max(top - reach, 0), min(top + reach + 1, CELLS)):
        near += marginal[k]
    # If most of the mass is around the highest cell, no window elsewhere can be heavier.
    span = 2 * reach if near > total / 2 else CELLS
    first, window, heaviest, centre = max(top - span - reach, 0), 0.0, -1.0, 0
    for k in range(first, min(top + span + 1, CELLS) + reach):
        if k < CELLS:
            window += marginal[k]
        if k > first + 2 * reach:
            window -= marginal[k - 2 * reach - 1]
        # The middle cell breaks the tie between the windows that hold all of a narrow peak.
        if k >= first + reach and window + marginal[k - reach] > heaviest:
            heaviest, centre = window + marginal[k - reach], k - reach
    mass, offset, square, step, step_square = 1e-300, 0.0, 0.0, 0.0, 0.0
    for k in range(max(centre - reach, 0), min(centre + reach + 1, CELLS)):
        mass += marginal[k]
        offset += marginal[k] * (k - centre)
        square += marginal[k] * (k - centre) ** 2
        step += moments[1, k]
        step_square += moments[2, k]
    offset, step, spread = offset / mass, step / mass, 0.0
    for k in range(CELLS):
        spread += marginal[k] * (np.float64(np.int32(k)) - (centre + offset)) ** 2
    mode = (
        (centre + offset) * CELL,
        math.sqrt(max(square / mass - offset**2, 0.0) + 1 / 12) * CELL,
        step * CELL,
        math.sqrt(max(step_square / mass - step**2, 0.0) + 1 / 12) * CELL,
    )
    return total, mass / total, mode, math.sqrt(spread / total) * CELL
