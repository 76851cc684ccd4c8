"""Which analogue frequencies the sampled ones may stand for."""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from preprocessing.arrays import Doubles
from preprocessing.settings import Acquisition
from schottky_tune.inspection.pattern import REACH_SIGMAS, Lattice

_MOST_ZONES = 16
Frequencies = TypeVar("Frequencies", float, Doubles)


class Zone(NamedTuple):
    """A Nyquist zone, or the place of IQ samples."""

    number: int = 1
    zero_hz: float = 0.0
    """The sampled frequency that stands for 0 Hz. It is a harmonic's place for any f_rev."""
    sign: int = 1
    """-1 where the sampling mirrors the spectrum."""

    def analogue(self, sampled_hz: Frequencies) -> Frequencies:
        """The frequencies before the sampling."""
        return self.sign * (sampled_hz - self.zero_hz)

    def span(self, first_hz: float, second_hz: float) -> tuple[float, float]:
        """The analogue ends of a sampled range, the lower first."""
        low, high = sorted((self.analogue(first_hz), self.analogue(second_hz)))
        return low, high

    def reach(self, lattice: Lattice) -> float:
        """How far from a harmonic's place 0 Hz may seem to be, as a share of f_rev."""
        return REACH_SIGMAS * float(lattice.sigma_at(np.array(self.zero_hz))) / lattice.spacing

    def fits(self, lattice: Lattice) -> bool:
        """Whether the harmonics are whole multiples of their spacing in this zone."""
        return lattice.tune_of(self.zero_hz) <= self.reach(lattice)


def possible_zones(acquisition: Acquisition) -> list[Zone]:
    """One, where the settings leave no doubt; else the lowest first."""
    if acquisition.is_iq or acquisition.spectra or acquisition.turn_by_turn:
        return [Zone()]
    rate_hz = acquisition.rate_hz
    numbers = range(1, _MOST_ZONES + 1)
    if acquisition.band is not None:
        number = math.floor(sum(acquisition.band) / rate_hz) + 1
        numbers = range(number, number + 1)
    return [
        Zone(n, -(n // 2) * rate_hz, 1) if n % 2 else Zone(n, n // 2 * rate_hz, -1) for n in numbers
    ]
