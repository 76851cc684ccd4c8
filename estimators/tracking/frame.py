"""One frame of tracking: a compiled call before the lattice's step, and one after it."""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.tracking.grid import BIRTH, CELL, CELLS, JUMP, LOSS, dominant_mode
from estimators.tracking.motion import MOTION_MODELS, STATES, restart
from estimators.tracking.observation import lattice_ratio
from estimators.tracking.readout import follow
from estimators.tracking.satellites import SATELLITES, follow_central
from estimators.tracking.velocity_noise import CHANCE, FIRST_NOISE, learn_noise
from preprocessing.jit import kernel
from preprocessing.spectrum import Floats

_MODE_REACH = 5e-3  # tune; a peak of the posterior is at least this wide on each side
_TOLD_CELLS = 8
ANYWHERE = (0.25, math.inf)
_CLEAR, _ALONE = 0.9, 0.97
"""The peak's share of the posterior from which the readout is reported, and from which the other
peaks stay out of sigma."""
_EVIDENCE_NEEDED = ((1, -3.0), (3, -1.0), (5, 6.0))
"""(frames, log-likelihood ratio that they must add up to). Noise passes a level x with a chance
below e^-x, so a beam that has gone cannot keep its margin for longer than these windows."""
_EVIDENCE_FRAMES, _MODELS = _EVIDENCE_NEEDED[-1][0], len(MOTION_MODELS)

_MEMORY = np.dtype(
    [
        # As in Belief.
        ("is_locked", "?"),
        ("tune", "f8"),
        ("step", "f8"),
        ("age", "i8"),
        # The lattice: whether it is to start at that tune, the chance of a beam, and its own sum.
        ("is_told", "?"),
        ("presence", "f8"),
        ("total", "f8"),
        ("noise", "f8", len(FIRST_NOISE)),
        ("evidence", "f8", _EVIDENCE_FRAMES),
        # The readout; the sigma of its last prediction is infinite before its first frame.
        ("prior_sigma", "f8"),
        ("weights", "f8", _MODELS),
        ("means", "f8", (_MODELS, STATES)),
        ("covariances", "f8", (_MODELS, STATES, STATES)),
        ("satellites", "f8", SATELLITES),
    ],
    align=True,
)
Rates = tuple[float, float, float]
"""The arguments `keep`, `born` and `change` of the lattice's step."""


class Belief(NamedTuple):
    """What the tracker holds after a frame, for a likelihood that learns from it."""

    is_locked: bool = False
    """Whether there is probably a sideband at `tune`."""
    certainty: float = 0.0
    """The probability of that."""
    tune: float = 0.25
    sigma: float = 0.25
    step: float = 0.0
    """Expected change of the tune over the next frame."""
    age: int = 0


def first_memory(belief: Belief) -> np.ndarray:
    memory = np.zeros(1, _MEMORY)
    memory["is_locked"] = memory["is_told"] = belief.is_locked
    memory["tune"], memory["step"], memory["age"] = belief.tune, belief.step, belief.age
    memory["total"], memory["noise"] = 1, FIRST_NOISE
    memory["prior_sigma"], memory["weights"] = math.inf, 1 / _MODELS
    return memory


@kernel
def advance(memory: Any, searched_cells: float) -> Rates:
    """The presence becomes the chance of a beam in the next frame, before that is seen."""
    state = memory[0]
    staying = state.presence * (1 - LOSS - JUMP)
    arriving = state.presence * JUMP + (1 - state.presence) * BIRTH
    state.presence = present = staying + arriving
    return staying / present / state.total, arriving / present / searched_cells, state.noise[CHANCE]


@kernel
def observe(
    memory: Any,
    llr: Floats,
    searched: tuple[int, int],
    searched_cells: float,
    periods: int,
    ratio: Floats,
) -> Rates:
    """Fill `ratio` for the lattice."""
    state = memory[0]
    expected = state.tune + periods * state.step, periods * state.prior_sigma
    lattice_ratio(llr, searched[0], searched[1], expected if state.is_locked else ANYWHERE, ratio)
    if not state.is_told:
        return advance(memory, searched_cells)
    for cell in range(CELLS):  # all tracks start in the cells around the told tune
        ratio[cell] *= abs(cell - expected[0] / CELL) <= _TOLD_CELLS
    state.is_told, state.presence = False, _CLEAR
    return 0.0, 0.5 / _TOLD_CELLS, 0.0


@kernel
def _margin(recent: Any, evidence: float) -> float:
    for age in range(len(recent) - 1, 0, -1):
        recent[age] = recent[age - 1]
    recent[0], margin = evidence, math.inf
    for frames, needed in _EVIDENCE_NEEDED:
        total = 0.0
        for age in range(frames):
            total += recent[age]
        margin = min(margin, total - needed)
    return margin


@kernel
def conclude(
    memory: Any,
    moments: Floats,
    llr: Floats,
    searched: tuple[int, int],
    line: tuple[float, float],
    resolution: float,
    shape: tuple[float, ...],
    periods: int,
) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The first fields of Estimate, and those of Belief. `shape` has those of Shape."""
    state, (width, sharpness, spacing, least_sigma, shape_doubt) = memory[0], shape
    reach, prior = max(_MODE_REACH, width + spacing), state.presence
    total, share, mode, spread = dominant_mode(moments, round(reach / CELL))
    state.total, state.presence = total, total * prior / (total * prior + 1 - prior)
    tune, sigma, step, step_sigma = mode
    state.is_locked = state.presence * share > 0.5
    learn_noise(state.noise, step, state.is_locked)
    has_jumped = abs(tune - state.tune - periods * state.step) > 2 * reach
    state.age = 1 if has_jumped else state.age + 1

    bank, is_new = (state.weights, state.means, state.covariances), state.prior_sigma == math.inf
    seen = resolution, sharpness, spacing
    fine = follow(bank, llr, line, seen, mode, 0 if has_jumped or is_new else periods)
    if share > _CLEAR:
        tune, sigma, step = fine.tune, fine.sigma, fine.step
    hop, doubt = follow_central(state.satellites, llr, fine, spacing, shape_doubt, has_jumped)
    if hop:
        restart(bank[0], bank[1], bank[2], tune + hop, sigma, mode[2], step_sigma)
    tune = min(max(tune + hop, searched[0] * 0.5 / len(llr)), searched[1] * 0.5 / len(llr))
    state.tune, state.step, state.prior_sigma = tune, fine.next_step, fine.prior_sigma
    certainty = state.presence * share * (1 - doubt)
    belief = state.is_locked, certainty, tune, sigma, state.step, state.age

    if share <= _ALONE:
        sigma = max(sigma, spread)
    if not fine.is_line:
        sigma = max(sigma, least_sigma)
    track = tune, sigma, state.presence, _margin(state.evidence, math.log(total)), state.age, step
    return (*track, fine.frame_tune + hop, fine.frame_sigma, fine.is_line, share, doubt), belief
