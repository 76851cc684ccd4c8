"""The discrete (q, v) Bayes filter, with one more state for "no beam".

It decides which peak is the beam. Precision is the readout's job, so a coarse lattice will do.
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
CELL = 0.5 / CELLS
"""Lattice step in tune, and in tune per frame."""

BIRTH = 1e-3
"""Chance per frame that a beam appears, anywhere."""
LOSS = 1e-3
"""Chance per frame that the beam goes."""
JUMP = 1e-5
"""Chance per frame that the tune jumps, anywhere; it is what guarantees a re-lock."""
TUNE_BLUR = 1 / 24
"""Share given to each neighbouring cell: the variance 1/12 of a whole-cell shift."""
FAR_CHANGE = 0.01
"""Velocity changes of two cells, as a share of those of one."""
TINY = 1e-20
"""Least mass of a cell; subnormal floats would be slow."""


_ROW = CELLS + 2 * LANES  # rows a power of two apart would compete for the same cache lines
_NEGLIGIBLE = 1e-7
_BIRTH_STEPS = np.array([1e-3, 3e-3, 1e-2])
_BIRTH_STEP_WEIGHTS = np.array([0.5, 0.45, 0.05])


def birth_prior(max_step: float) -> Floats:
    """Velocity distribution of a new track: mostly slow, up to the envelope."""
    reach = round(max_step / CELL)
    steps = np.arange(-reach, reach + 1)[:, None] * CELL
    density = np.exp(-0.5 * (steps / _BIRTH_STEPS) ** 2) @ (_BIRTH_STEP_WEIGHTS / _BIRTH_STEPS)
    return (density / density.sum()).astype(np.float32)


class Grid(State):
    """Mass over (velocity, tune), given that there is a beam."""

    _prior: Floats
    _mass: FloatRows
    """With two empty rows beyond the fastest velocities."""
    _mixed: FloatRows
    """The last three rows after the velocity transition, with empty margins for the shift."""
    _moments: FloatRows

    def __init__(self, max_step: float) -> None:
        self._prior = birth_prior(max_step)
        margin = LANES * math.ceil((len(self._prior) // 2 + 1) / LANES)
        self._mass = aligned_zeros((len(self._prior) + 4, _ROW))
        self._mixed, self._moments = (
            aligned_zeros((3, CELLS + 2 * margin)),
            aligned_zeros((3, CELLS)),
        )

    def step(self, ratio: Floats, keep: float, born: float, change: float) -> Floats:
        """mass ← (keep × predict(mass) + born × velocity prior) × ratio, in each cell.

        `change` is the chance of a velocity change of one cell, each way. Returns the sums of
        mass, mass × v and mass × v² over the velocities, valid until the next step.
        """
        self._step(ratio, keep, born, change)
        return self._moments

    @kernel
    def _step(self, ratio: Floats, keep: float, born: float, change: float) -> None:
        """In place: a row is rewritten once the transition to two rows further has read it."""
        mass, mixed, marginal, velocities = (
            self._mass,
            self._mixed,
            self._moments[0],
            len(self._prior),
        )
        near, far, margin = change * keep, change * FAR_CHANGE * keep, (mixed.shape[1] - CELLS) // 2
        stay = keep - 2 * (near + far)
        clear(marginal)
        for v in range(velocities + 2):
            row, target = (v + 2) * _ROW, v % 3 * mixed.shape[1] + margin
            for k in range(0, CELLS if v < velocities else 0, LANES):
                at = row + k
                one_off = load(mass, at - _ROW) + load(mass, at + _ROW)
                two_off = load(mass, at - 2 * _ROW) + load(mass, at + 2 * _ROW)
                store(mixed, target + k, stay * load(mass, at) + near * one_off + far * two_off)
            if v < 2:
                continue
            source = (v - 2) % 3 * mixed.shape[1] + margin - (v - 2 - velocities // 2)
            newborn = filled(born * self._prior[v - 2])
            for k in range(0, CELLS, LANES):
                beside = load(mixed, source + k - 1) + load(mixed, source + k + 1)
                prior = newborn + (1 - 2 * TUNE_BLUR) * load(mixed, source + k) + TUNE_BLUR * beside
                cells = larger(prior * load(ratio, k), TINY)
                store(mass, v * _ROW + k, cells)
                store(marginal, k, load(marginal, k) + cells)
        self._sum_velocities()

    @kernel
    def _sum_velocities(self) -> None:
        """But not for tunes whose mass would be lost in the rounding of the peak's."""
        mass, moments, velocities = self._mass, self._moments, len(self._prior)
        least = _NEGLIGIBLE * highest(moments[0])
        for k in range(0, CELLS, LANES):
            first = second = filled(0)
            speed = filled(-(velocities // 2))
            for v in range(velocities if greatest(load(moments, k)) > least else 0):
                moment = speed * load(mass, (v + 2) * _ROW + k)
                first, second, speed = first + moment, second + speed * moment, speed + 1
            store(moments, CELLS + k, first)
            store(moments, 2 * CELLS + k, second)
