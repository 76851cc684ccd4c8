"""The fitted sidebands of one tune. Lengths are in bins."""

from typing import NamedTuple

from estimators.averages.scoring import Scored
from estimators.sideband.form import Form
from estimators.sideband.partners import Consensus, Sideband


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
    form: Form = Form()
    rival: float = 0.0
    """Another tune's power ÷ this one's."""

    @property
    def used(self) -> list[Fitted]:
        """The fits that neither the exciter nor foreign power has spoilt."""
        return [fit for fit in self.fits if fit.band.side not in self.consensus.spoilt]

    @property
    def clean(self) -> list[Fitted]:
        """Those of the used fits that are detected."""
        return [fit for fit in self.used if fit.band.is_detected]

    @property
    def leader(self) -> Fitted:
        """The clean fit whose centre is known best."""
        return min(self.clean, key=lambda fit: fit.band.variance)

    @property
    def area(self) -> float:
        """That of the strongest clean sideband."""
        return max(fit.band.area for fit in self.clean)

    @property
    def evidence(self) -> float:
        """The log-likelihood ratio of all clean sidebands together."""
        return sum(fit.band.evidence for fit in self.clean)
