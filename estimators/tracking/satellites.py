"""Which of a bunch's satellites is the central one.

The readout follows one satellite finely, and cannot weigh a whole spacing itself.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.tracking.belief import Shape
from estimators.tracking.likelihood import interpolate
from estimators.tracking.readout import FineEstimate
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import clear, kernel
from preprocessing.kernels.state import State

_NEIGHBOURS = 3  # satellites on each side of the track
_SATELLITES = 2 * _NEIGHBOURS + 1
_TEMPER = 0.5  # on the log-likelihood: a satellite's power changes slowly, so frames are alike
_LEAST_SLIP = 1e-4  # the chance per frame that a steady tune steps by a whole spacing
_FIRST_SLIP = 0.1  # the chance that the track is off the centre which a fit has just put it on
_RESOLVED_SIGMAS = 4.0  # with a smaller spacing, sigma covers a slip anyway


class CentralSatellite(NamedTuple):
    """The satellite that is most probably the central one."""

    offset: float
    """From the track, in tune: a whole number of spacings."""
    error_probability: float
    """That the central one is yet another."""


class SatelliteFilter(State):
    """The forward algorithm of a hidden Markov model, whose state is the central satellite."""

    _chances: Doubles
    """(_SATELLITES,), with the track in the middle. All 0 while the beam shows no satellites."""
    _logs: Doubles
    """(_SATELLITES,): scratch."""

    def __init__(self) -> None:
        self._chances = np.zeros(_SATELLITES)
        self._logs = np.zeros(_SATELLITES)

    @kernel
    def reset(self) -> None:
        """Forget the earlier frames."""
        clear(self._chances)

    @kernel
    def update(
        self, llr: Floats, fine: FineEstimate, shape: Shape, has_jumped: bool
    ) -> CentralSatellite:
        """Weigh the satellites around `fine` by one more frame."""
        spacing = shape.spacing
        if not spacing:
            self.reset()
            return CentralSatellite(offset=0.0, error_probability=0.0)

        slip = max(math.erfc(spacing / 2 / (math.sqrt(2) * fine.prior_sigma)), _LEAST_SLIP)
        is_started = self._chances[_NEIGHBOURS] > 0
        if has_jumped or not is_started:
            self.reset()
            self._chances[_NEIGHBOURS] = 1
            slip = 1.0 if has_jumped else max(slip, _FIRST_SLIP)
        offset = self._weigh(llr, fine.tune, spacing, slip) * spacing

        # No single frame can lessen what the mean spectrum leaves open.
        by_mean_spectrum = shape.satellite_odds / (1 + shape.satellite_odds)
        error_probability = max(1 - self._chances[_NEIGHBOURS], by_mean_spectrum)
        is_resolved = spacing > _RESOLVED_SIGMAS * fine.sigma
        return CentralSatellite(offset=offset, error_probability=error_probability * is_resolved)

    @kernel
    def _weigh(self, llr: Floats, tune: float, spacing: float, slip: float) -> int:
        """Update the chances, centre them on the likeliest satellite, and give its number.

        `slip` is the chance that the track has gone to any satellite since the last frame.
        """
        chances = self._chances
        logs = self._logs
        best = 0
        for index in range(len(chances)):
            position = (tune + (index - _NEIGHBOURS) * spacing) * 2 * len(llr)
            prior = (1 - slip) * chances[index] + slip / len(chances)
            logs[index] = math.log(prior) + _TEMPER * interpolate(llr, position)
            if logs[index] > logs[best]:
                best = index
        number = best - _NEIGHBOURS
        total = 0.0
        for index in range(len(chances)):
            source = index + number
            chances[index] = math.exp(logs[source] - logs[best]) if 0 <= source < len(logs) else 0.0
            total += chances[index]
        for index in range(len(chances)):
            chances[index] /= total
        return number
