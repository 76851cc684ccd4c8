"""The fitted sidebands of one tune."""

from typing import NamedTuple

from estimators.averages.scoring import Scored
from estimators.beam.partners import Consensus, Sideband


class Fitted(NamedTuple):
    """One sideband."""

    band: Sideband
    scored: Scored
    harmonic: float
    """Its frequency ÷ f_rev."""


class Beam(NamedTuple):
    """The sidebands of one tune."""

    centre: float
    fits: list[Fitted]
    """Of the sides that the band covers there."""
    consensus: Consensus
    is_folded: bool = False
    """No sideband shows alone, so the one fit is of their sum."""
    rival: float = 0.0
    """Another tune's power ÷ this one's."""

    @property
    def used(self) -> list[Fitted]:
        return [fit for fit in self.fits if fit.band.side not in self.consensus.spoilt]

    @property
    def clean(self) -> list[Fitted]:
        return [fit for fit in self.used if fit.band.is_detected]

    @property
    def leader(self) -> Fitted:
        return min(self.clean, key=lambda fit: fit.band.variance)

    @property
    def area(self) -> float:
        return max(fit.band.area for fit in self.clean)

    @property
    def evidence(self) -> float:
        return sum(fit.band.evidence for fit in self.clean)
