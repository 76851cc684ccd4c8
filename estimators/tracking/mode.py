"""The dominant peak of the grid's posterior. A mean over all tunes could fall between two peaks."""

import math
from typing import NamedTuple

import numpy as np

from estimators.tracking.grid import CELL, CELLS
from preprocessing.arrays import FloatRows, Floats
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import place_of_highest

_ROUNDING_VARIANCE = 1 / 12  # cells², of a value that is known to one cell


class Mode(NamedTuple):
    """A peak of the posterior, in tune and in tune per frame."""

    tune: float
    sigma: float
    step: float
    step_sigma: float
    share: float
    """Of the total mass."""
    total_mass: float
    """Of the whole grid: the frame's likelihood ratio of "a beam" against "noise alone"."""
    spread: float
    """The RMS distance of all mass from `tune`."""


@kernel
def _heaviest_window(marginal: Floats, total: float, reach: int) -> int:
    """The middle of the 2 × reach + 1 cells that hold the most mass."""
    top = place_of_highest(marginal)
    around_top = 0.0
    for cell in range(max(top - reach, 0), min(top + reach + 1, CELLS)):
        around_top += marginal[cell]
    # If most of the mass is around the highest cell, no window elsewhere can be heavier.
    span = 2 * reach if around_top > total / 2 else CELLS
    first = max(top - span - reach, 0)
    stop = min(top + span + 1, CELLS) + reach

    window = 0.0
    heaviest = -1.0
    centre = 0
    for last in range(first, stop):
        if last < CELLS:
            window += marginal[last]
        if last > first + 2 * reach:
            window -= marginal[last - 2 * reach - 1]
        middle = last - reach
        # The middle cell breaks the tie between the windows that hold all of a narrow peak.
        if middle >= first and window + marginal[middle] > heaviest:
            heaviest = window + marginal[middle]
            centre = middle
    return centre


@kernel
def dominant_mode(moments: FloatRows, reach: int) -> Mode:
    """Mean and sigma of tune and velocity in the heaviest window of ± `reach` cells.

    `moments` (MOMENTS, CELLS) is what the grid's step gives.
    """
    marginal = moments[0]
    total = 0.0
    for cell in range(CELLS):
        total += marginal[cell]
    centre = _heaviest_window(marginal, total, reach)

    mass = 1e-300
    offset_sum = 0.0
    offset_squares = 0.0
    step_sum = 0.0
    step_squares = 0.0
    for cell in range(max(centre - reach, 0), min(centre + reach + 1, CELLS)):
        mass += marginal[cell]
        offset_sum += marginal[cell] * (cell - centre)
        offset_squares += marginal[cell] * (cell - centre) ** 2
        step_sum += moments[1, cell]
        step_squares += moments[2, cell]
    offset = offset_sum / mass
    step = step_sum / mass
    variance = max(offset_squares / mass - offset**2, 0.0) + _ROUNDING_VARIANCE
    step_variance = max(step_squares / mass - step**2, 0.0) + _ROUNDING_VARIANCE

    mean_cell = centre + offset
    distance_squares = 0.0
    for cell in range(CELLS):  # SIMD converts only 32-bit integers
        distance_squares += marginal[cell] * (np.float64(np.int32(cell)) - mean_cell) ** 2
    return Mode(
        tune=mean_cell * CELL,
        sigma=math.sqrt(variance) * CELL,
        step=step * CELL,
        step_sigma=math.sqrt(step_variance) * CELL,
        share=mass / total,
        total_mass=total,
        spread=math.sqrt(distance_squares / total) * CELL,
    )
