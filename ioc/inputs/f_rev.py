"""A revolution frequency with its doubt, and how much doubt the tune bears."""

import math
from typing import NamedTuple, Self

from preprocessing.settings import Acquisition

# Changes further apart than a 1 Hz scan's, with its jitter, are separate steps and no ramp.
SLOWEST_POSTS_S = 1.5


class FRev(NamedTuple):
    hz: float
    sigma_hz: float


class Tolerance(NamedTuple):
    highest_hz: float = 0.0
    """The top of the band, where f_rev matters most; 0 where it does not matter."""
    max_sigma: float = math.inf

    @classmethod
    def of(cls, acquisition: Acquisition, max_sigma: float) -> Self:
        """Turn-by-turn samples give the tune whatever f_rev is."""
        return cls(0.0 if acquisition.turn_by_turn else acquisition.band_hz[1], max_sigma)

    def share_used_by(self, f_rev: FRev) -> float:
        """The doubt that it leaves in the tune, as a share of `max_sigma`."""
        harmonic = self.highest_hz / f_rev.hz
        return harmonic * f_rev.sigma_hz / f_rev.hz / self.max_sigma
