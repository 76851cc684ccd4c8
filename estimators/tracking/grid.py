"""The grid-based Bayes filter over (velocity, tune) (Arulampalam et al., 2002, section III.B).

It decides which peak is the beam. Precision is the readout's job, so a coarse grid will do.
"""

import math

import numpy as np

from preprocessing.arrays import FloatRows, Floats
from preprocessing.kernels.jit import clear, kernel
from preprocessing.kernels.lanes import (
    LANES,
    aligned_zeros,
    filled,
    greatest,
    highest,
    larger,
    load,
    store,
)
from preprocessing.kernels.state import State

CELLS = 512
"""Tunes from 0 to 0.5."""
CELL = 0.5 / CELLS
"""The grid's spacing in tune, and in tune per frame."""
TUNE_BLUR = 1 / 24
"""Share given to each neighbouring cell: the variance 1/12 of a whole-cell shift."""
FAR_CHANGE = 0.01
"""Velocity changes of two cells, as a share of those of one."""
TINY = 1e-20
"""Least mass of a cell; subnormal floats would be slow."""

MOMENTS = 3
"""Row n of the moments is Σ mass × vⁿ over the velocities v, which are in cells per frame."""

_ROW = CELLS + 2 * LANES  # rows a power of two apart would compete for the same cache lines
_NEGLIGIBLE = 1e-7  # of the peak's mass: single precision
_BIRTH_STEP_SIGMAS = np.array([1e-3, 3e-3, 1e-2])  # tune per frame, of a mixture of Gaussians
_BIRTH_STEP_WEIGHTS = np.array([0.5, 0.45, 0.05])


def birth_prior(max_step: float) -> Floats:
    """Velocity distribution of a new track: mostly slow, up to `max_step` in tune per frame."""
    reach = round(max_step / CELL)
    steps = np.arange(-reach, reach + 1)[:, None] * CELL
    gaussians = np.exp(-0.5 * (steps / _BIRTH_STEP_SIGMAS) ** 2)
    density = gaussians @ (_BIRTH_STEP_WEIGHTS / _BIRTH_STEP_SIGMAS)
    return (density / density.sum()).astype(np.float32)


class Grid(State):
    """Probability mass over V velocities and CELLS tunes, given that there is a beam."""

    _prior: Floats
    """(V,): the velocity distribution of a new track."""
    _mass: FloatRows
    """(V + 4, _ROW), with two empty rows beyond the fastest velocity of each sign."""
    _mixed: FloatRows
    """The last three rows after the velocity transition, with empty margins for the shift."""
    _margin: int
    """Cells on each side of a row of `_mixed`."""
    _moments: FloatRows
    """(MOMENTS, CELLS)."""

    def __init__(self, max_step: float) -> None:
        self._prior = birth_prior(max_step)
        velocities = len(self._prior)
        self._margin = LANES * math.ceil((velocities // 2 + 1) / LANES)
        self._mass = aligned_zeros((velocities + 4, _ROW))
        self._mixed = aligned_zeros((3, CELLS + 2 * self._margin))
        self._moments = aligned_zeros((MOMENTS, CELLS))

    def step(self, ratio: Floats, keep: float, born: float, change: float) -> FloatRows:
        """mass ← (keep × predict(mass) + born × velocity prior) × ratio, in each cell.

        `ratio` (CELLS,) is the frame's likelihood ratio. The prediction changes the velocity by one
        cell, each way, with the chance `change`, and then moves each row by its velocity.
        Returns the moments (MOMENTS, CELLS), which are valid until the next step.
        """
        self._step(ratio, keep, born, change)
        return self._moments

    @kernel
    def _step(self, ratio: Floats, keep: float, born: float, change: float) -> None:
        """In place: a row is rewritten once the transition to two rows further has read it."""
        velocities = len(self._prior)
        clear(self._moments[0])
        for row in range(velocities + 2):
            if row < velocities:
                self._change_velocity(row, keep, change)
            if row >= 2:
                self._move_and_update(row - 2, ratio, born)
        self._sum_velocities()

    @kernel
    def _change_velocity(self, row: int, keep: float, change: float) -> None:
        """Fill a row of `_mixed` with the mass that has this row's velocity next."""
        mass = self._mass
        mixed = self._mixed
        near = change * keep
        far = change * FAR_CHANGE * keep
        stay = keep - 2 * (near + far)
        source = (row + 2) * _ROW
        target = row % 3 * mixed.shape[1] + self._margin
        for cell in range(0, CELLS, LANES):
            at = source + cell
            one_off = load(mass, at - _ROW) + load(mass, at + _ROW)
            two_off = load(mass, at - 2 * _ROW) + load(mass, at + 2 * _ROW)
            store(mixed, target + cell, stay * load(mass, at) + near * one_off + far * two_off)

    @kernel
    def _move_and_update(self, row: int, ratio: Floats, born: float) -> None:
        """Shift a row by its velocity, add the new tracks, and multiply by the likelihood."""
        mass = self._mass
        mixed = self._mixed
        marginal = self._moments[0]
        velocity = row - len(self._prior) // 2
        source = row % 3 * mixed.shape[1] + self._margin - velocity
        target = (row + 2) * _ROW
        newborn = filled(born * self._prior[row])
        for cell in range(0, CELLS, LANES):
            at = source + cell
            beside = load(mixed, at - 1) + load(mixed, at + 1)
            prior = newborn + (1 - 2 * TUNE_BLUR) * load(mixed, at) + TUNE_BLUR * beside
            posterior = larger(prior * load(ratio, cell), TINY)
            store(mass, target + cell, posterior)
            store(marginal, cell, load(marginal, cell) + posterior)

    @kernel
    def _sum_velocities(self) -> None:
        """Fill the first and second moments. They are 0 at tunes of negligible mass."""
        mass = self._mass
        moments = self._moments
        velocities = len(self._prior)
        least = _NEGLIGIBLE * highest(moments[0])
        for cell in range(0, CELLS, LANES):
            first = filled(0)
            second = filled(0)
            if greatest(load(moments, cell)) > least:
                velocity = filled(-(velocities // 2))
                for row in range(velocities):
                    moment = velocity * load(mass, (row + 2) * _ROW + cell)
                    first = first + moment
                    second = second + velocity * moment
                    velocity = velocity + 1
            store(moments, CELLS + cell, first)
            store(moments, 2 * CELLS + cell, second)
