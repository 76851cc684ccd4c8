"""The discrete (q, v) Bayes filter, with one more state for "no beam".

It decides which peak is the beam. Precision is the readout's job, so a coarse lattice will do.
"""

import math

import numpy as np

from preprocessing.jit import f32, kernel
from preprocessing.spectrum import Floats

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

Mode = tuple[float, float, float, float]
"""A peak of the posterior: tune, its sigma, step per frame, and its sigma."""

_BIRTH_STEPS = np.array([1e-3, 3e-3, 1e-2])
_BIRTH_STEP_WEIGHTS = np.array([0.5, 0.45, 0.05])


@kernel
def _step(
    mass: Floats,
    updated: Floats,
    ratio: Floats,
    birth_steps: Floats,
    keep: float,
    born: float,
    change: float,
    moments: Floats,
) -> None:
    """Velocity transition, shift by the velocity, blur, births, and the observation update."""
    velocities = len(birth_steps)
    margin = (mass.shape[1] - CELLS) // 2
    near, far = f32(change * keep), f32(change * FAR_CHANGE * keep)
    stay = f32(keep) - 2 * (near + far)
    moved = np.empty(CELLS + 2, np.float32)
    marginal, first, second = moments[0], moments[1], moments[2]
    moments.fill(0)
    for v in range(velocities):
        velocity = v - velocities // 2
        start = margin - velocity - 1
        slower2, slower, same = mass[v, start:], mass[v + 1, start:], mass[v + 2, start:]
        faster, faster2 = mass[v + 3, start:], mass[v + 4, start:]
        for k in range(CELLS + 2):
            moved[k] = (
                stay * same[k] + near * (slower[k] + faster[k]) + far * (slower2[k] + faster2[k])
            )
        row, newborn, speed = updated[v + 2, margin:], f32(born) * birth_steps[v], f32(velocity)
        for k in range(CELLS):
            sides = f32(TUNE_BLUR) * (moved[k] + moved[k + 2])
            prior = f32(1 - 2 * TUNE_BLUR) * moved[k + 1] + sides + newborn
            cell = prior * ratio[k]
            row[k] = cell if cell > f32(TINY) else f32(TINY)  # max() would spend time on NaN
        for k in range(CELLS):
            cell = row[k]
            marginal[k] += cell
            first[k] += speed * cell
            second[k] += speed * speed * cell


def birth_prior(max_step: float) -> Floats:
    """Velocity distribution of a new track: mostly slow, up to the envelope."""
    reach = round(max_step / CELL)
    steps = np.arange(-reach, reach + 1)[:, None] * CELL
    density = np.exp(-0.5 * (steps / _BIRTH_STEPS) ** 2) @ (_BIRTH_STEP_WEIGHTS / _BIRTH_STEPS)
    return (density / density.sum()).astype(np.float32)


class Grid:
    """Mass over (velocity, tune), given that there is a beam."""

    def __init__(self, max_step: float) -> None:
        self._prior = birth_prior(max_step)
        shape = (len(self._prior) + 4, CELLS + 2 * (len(self._prior) // 2 + 1))
        self._mass, self._spare = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._moments = np.zeros((3, CELLS), np.float32)

    def step(self, ratio: Floats, keep: float, born: float, change: float) -> Floats:
        """mass ← (keep × predict(mass) + born × velocity prior) × ratio, in each cell.

        `change` is the chance of a velocity change of one cell, each way. Returns the sums of
        mass, mass × v and mass × v² over the velocities, valid until the next step.
        """
        _step(self._mass, self._spare, ratio, self._prior, keep, born, change, self._moments)
        self._mass, self._spare = self._spare, self._mass
        return self._moments


@kernel
def dominant_mode(moments: Floats, reach: int) -> tuple[float, float, Mode, float]:
    """The total mass, the heaviest window's share of it, that window's moments, and the RMS
    distance of all mass from it. A mean over the whole axis could fall between two peaks."""
    marginal = moments[0]
    total, window, heaviest, centre = 0.0, 0.0, -1.0, 0
    for k in range(CELLS + reach):
        if k < CELLS:
            total += marginal[k]
            window += marginal[k]
        if k > 2 * reach:
            window -= marginal[k - 2 * reach - 1]
        # The middle cell breaks the tie between the windows that hold all of a narrow peak.
        if k >= reach and window + marginal[k - reach] > heaviest:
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
        spread += marginal[k] * (k - centre - offset) ** 2
    mode = (
        (centre + offset) * CELL,
        math.sqrt(max(square / mass - offset**2, 0.0) + 1 / 12) * CELL,
        step * CELL,
        math.sqrt(max(step_square / mass - step**2, 0.0) + 1 / 12) * CELL,
    )
    return total, mass / total, mode, math.sqrt(spread / total) * CELL
