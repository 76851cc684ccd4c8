"""Which of a bunch's satellites is the central one: a hidden Markov model over the track's
neighbours. The readout follows one satellite finely, and cannot weigh a whole spacing itself."""

import math

import numpy as np

from estimators.tracking.likelihood import interpolate
from estimators.tracking.readout import FineEstimate
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import clear, kernel

_NEIGHBOURS = 3  # on each side
SATELLITES = 2 * _NEIGHBOURS + 1
"""The length of the chances, which are all 0 while the beam shows no satellites."""
_TEMPER = 0.5  # a satellite's power changes slowly, so frames are not independent
_LEAST_SLIP = 1e-4  # the chance per frame that a steady tune steps by a whole spacing
_FIRST_SLIP = 0.1  # that the track is off the centre which a fit has just put it on
_RESOLVED_SIGMAS = 4.0  # with a smaller spacing, sigma covers a slip anyway


@kernel
def _weigh(chances: Doubles, llr: Floats, tune: float, spacing: float, slip: float) -> int:
    """Update the chances, centre them on the likeliest satellite, and give its number."""
    logs = np.empty(len(chances))
    for index in range(len(chances)):
        position = (tune + (index - _NEIGHBOURS) * spacing) * 2 * len(llr)
        prior = (1 - slip) * chances[index] + slip / len(chances)
        logs[index] = math.log(prior) + _TEMPER * interpolate(llr, position)
    best, total = 0, 0.0
    for index in range(len(chances)):
        best = index if logs[index] > logs[best] else best
    for index in range(len(chances)):
        source = index + best - _NEIGHBOURS
        chances[index] = math.exp(logs[source] - logs[best]) if 0 <= source < len(logs) else 0.0
        total += chances[index]
    for index in range(len(chances)):
        chances[index] /= total
    return best - _NEIGHBOURS


@kernel
def follow_central(
    chances: Doubles,
    llr: Floats,
    fine: FineEstimate,
    spacing: float,
    doubt: float,
    has_jumped: bool,
) -> tuple[float, float]:
    """How far the central satellite is from `fine`, and the chance that it is yet another.

    `doubt` is that chance by the mean spectrum, which no single frame can lessen.
    """
    is_started = chances[_NEIGHBOURS] > 0
    if has_jumped or not (spacing and is_started):
        clear(chances)
    if not spacing:
        return 0.0, 0.0
    slip = max(math.erfc(spacing / 2 / (math.sqrt(2) * fine.prior_sigma)), _LEAST_SLIP)
    if has_jumped or not is_started:
        chances[_NEIGHBOURS], slip = 1, 1.0 if has_jumped else max(slip, _FIRST_SLIP)
    number = _weigh(chances, llr, fine.tune, spacing, slip)
    doubt = max(1 - chances[_NEIGHBOURS], doubt / (1 + doubt))
    return number * spacing, doubt * (spacing > _RESOLVED_SIGMAS * fine.sigma)
